"""How cut cells meet the wall and the membranes: through which unknowns, and how far off they are.

Between a cell's centre and a surface at the distance d, u changes by the flux times d/κ. But a cut
cell's centre may lie beyond the surface, and a negative resistance is unstable once the surface
itself has little. So such a cell's unknown stands for u on the surface instead. That takes no
change to diffusion: it is enough to pass a share of the surface's flux straight to the neighbours
inside. Every resistance is then positive, and a linear u is still exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from blochtorrey.discrete.diffusivity import Diffusivity, at_levels, sample_diffusivity
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.terms.diffusion import Diffusion
from blochtorrey.geometry.facets import Facets
from blochtorrey.model.partition import OUTSIDE
from blochtorrey.numerics import riesz
from blochtorrey.parallel.ghosts import Ghosts
from blochtorrey.runtime.petsc import shared_errors

# For β < 2, u has a cusp at a wall, which adds this times (2 − β)/(β − 1) steps to its distance.
# The figure is fitted to the scheme's own response to a flux in 1D, for β from 1.2 to 1.95.
_CUSP = 0.42


@dataclass(frozen=True)
class _Sides:
    """One compartment's sides of some facets. `normals` point out of it, and `beyond` is the label
    on the other side. The rest is as in `Facets`."""

    beyond: np.ndarray
    cells: np.ndarray
    areas: np.ndarray
    normals: np.ndarray
    squares: np.ndarray
    distances: np.ndarray


class Contact:
    """The cut cells of `diffusion`'s grid at its facets. Making it is collective.

    The last index of every array is a side of a facet: first those of the grid's facets where the
    compartment is the first label, then those where it is the second, and then any on faces.

    Attributes:
        beyond, areas, normals, squares: Those of the sides. An area is 0 if no cell is near.
        cells: [axis, star], the index of a side's cell and those of its neighbours.
        weights: [star], the share of the side's flux that each of those takes. They add up to 1.
        distances: [star], from each one's centre to the side, along its normal.
        depths: [star], by how much each one's unknown lies further in than its centre.
    """

    def __init__(self, diffusion: Diffusion) -> None:
        self._grid = grid = diffusion.grid
        spacings, count = np.array([[axis.spacing] for axis in grid.axes]), len(grid.axes)
        self._star = np.hstack([np.zeros((count, 1), int), np.eye(count), -np.eye(count)]).astype(
            int
        )
        with shared_errors(grid.layout.comm):
            sides = _joined(
                [*_own_sides(grid.facets, grid.mesh.data.number, spacings), *_faces(grid)]
            )
        self.beyond, self.normals, self.squares = sides.beyond, sides.normals, sides.squares
        along = self._star.T @ (sides.normals * spacings)  # how far out each neighbour lies

        step, is_held = self._nearest_active(sides.cells, along)
        self.areas = sides.areas * is_held
        self.cells = (sides.cells + self._star[:, step])[:, None] + self._star[..., None]
        self.distances = sides.distances - np.take_along_axis(along, step[None], 0) - along
        self.ghosts = Ghosts(grid.layout, grid.flat(self.cells))

        area, moment = self.summed(np.eye(len(along), 1) * self.areas, [1.0, self.distances])
        area = np.where(area > 0, area, np.inf)
        depth = np.maximum(-moment / area, 0)
        self.depths, pulls = np.moveaxis(self.ghosts.read(np.array([depth, depth / area])), -1, 0)
        shares = pulls[0] * self._openings(diffusion) / np.tile(spacings**2, (2, 1))
        self.weights = np.vstack([1 - shares.sum(axis=0), shares])

    def summed(self, weights: np.ndarray, values: Sequence[np.ndarray | float]) -> np.ndarray:
        """In each cell, the sums of `weights` times each of the `values`. Collective."""
        sums = np.zeros((len(values), *self._grid.layout.shape))
        self.ghosts.add(np.stack([weights * each for each in values], axis=-1), sums)
        return sums

    def resistances(self, kappa: Diffusivity) -> np.ndarray:
        """What u rises by from the weighted unknowns to each side, for a unit flux. Collective.

        The result is indexed [side, t].
        """
        axes = zip(self.squares, local_kappas(self._grid, kappa), strict=True)
        across = sum(share[:, None] * self.ghosts.read(each)[0] for share, each in axes)
        length = (self.weights * (self.distances + self.depths)).sum(axis=0)
        return (length + cusp_lengths(self._grid, self.squares))[:, None] / across

    def _nearest_active(
        self, cells: np.ndarray, along: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which of each star stands in for a cell that is too small to count, and if one does."""
        grid, stars = self._grid, cells[:, None] + self._star[..., None]
        active = Ghosts(grid.layout, grid.flat(stars)).read(1.0 * grid.geometry.active[None])[
            ..., 0
        ]
        merits = np.where((active > 0) & grid.holds(stars) & (along < 0), -along, -np.inf)
        merits[0] = np.where((active[0] > 0) & grid.holds(cells), np.inf, -np.inf)
        return merits.argmax(axis=0), merits.max(axis=0) > 0

    def _openings(self, diffusion: Diffusion) -> np.ndarray:
        """The aperture towards each neighbour, times that axis's κ over the normal's."""
        grid, count = self._grid, len(self._star)
        found = self.ghosts.read(np.array([each.apertures for each in diffusion.factors]))
        ahead, behind = found[0].T, [found[1 + count + a, :, a] for a in range(count)]
        last = grid.mesh.timeline.main.sampled[-1:]
        local = local_kappas(grid, sample_diffusivity(grid, grid.mesh.data.kappa, last))
        kappas = np.array([self.ghosts.read(each)[0, :, 0] for each in local])
        ratios = np.tile(kappas / (self.squares * kappas).sum(axis=0), (2, 1))
        return np.vstack([ahead, behind]) * grid.holds(self.cells)[1:] * ratios


def contact_of(diffusion: Diffusion) -> Contact:
    """That of its grid, made once. Collective."""
    return diffusion.grid.once(Contact, lambda: Contact(diffusion))


def local_kappas(grid: Grid, kappa: Diffusivity, levels: slice = slice(None)) -> list[np.ndarray]:
    """For each axis, the flux between two neighbours over the slope of u. At β = 2 it is κ."""
    return [
        at_levels(factor, levels)
        * -riesz.weights(axis.beta, 2)[1]
        * axis.spacing**2
        / grid.mesh.scale
        for axis, factor in zip(grid.axes, kappa.factors, strict=True)
    ]


def cusp_lengths(grid: Grid, squares: np.ndarray) -> np.ndarray:
    """What the cusp adds to the distance of a surface, whose normal has those `squares`."""
    lengths = [_CUSP * (2 - axis.beta) / (axis.beta - 1) * axis.spacing for axis in grid.axes]
    return np.tensordot(lengths, squares, 1)


def _own_sides(facets: Facets, number: int | None, spacings: np.ndarray) -> list[_Sides]:
    apart = (facets.normals * spacings * (facets.cells[1] - facets.cells[0])).sum(axis=0)
    both = []
    for side, (sign, distances) in enumerate(
        ((1, facets.distances), (-1, apart - facets.distances))
    ):
        parts = facets.labels[1 - side], facets.cells[side], facets.areas, sign * facets.normals
        is_own = facets.labels[side] == number
        both.append(_Sides(*(each[..., is_own] for each in (*parts, facets.squares, distances))))
    return both


def _faces(grid: Grid) -> list[_Sides]:
    """The open parts of those faces of the box that are a part of the wall."""
    found, corner = [], np.array([[part.start] for part in grid.layout.box])
    for number, axis in enumerate(grid.axes):
        for side in [side for side, face in enumerate(axis.faces) if face.is_wall]:
            shares = grid.geometry.open_face(number, side) * grid.beside_face(number, side)
            cells, ones = corner + np.nonzero(shares), np.ones(np.count_nonzero(shares))
            normals = np.outer(np.eye(len(corner))[number], ones) * (2 * side - 1)
            areas, distances = shares[shares != 0] / axis.spacing, ones * axis.spacing / 2
            found.append(_Sides(OUTSIDE * ones, cells, areas, normals, normals**2, distances))
    return found


def _joined(parts: Sequence[_Sides]) -> _Sides:
    names = (each.name for each in fields(_Sides))
    return _Sides(*(np.concatenate([getattr(p, name) for p in parts], axis=-1) for name in names))
