"""The coefficients of diffusion along one axis.

In a box with a pointwise κ, the matrix is κ times G. Otherwise it is written as exchanges: points i
and j exchange −G_ij s_i s_j (u_j − u_i), which conserves mass whatever s is. The weight s holds √κ
in the conservative form, and falls to 0 outside a region. Neighbours may have a transmissibility of
their own instead, and a point near a Dirichlet face or wall also loses mass to it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blochtorrey.discrete.axes.boundary_layers import layer_shift
from blochtorrey.discrete.diffusivity import Diffusivity, at_levels
from blochtorrey.discrete.lines import Lines
from blochtorrey.numerics import riesz
from blochtorrey.runtime.petsc import shared_errors

_NEAREST_WALL = 0.01  # in steps; a nearer one would give a row that dwarfs the others
_NO_WEIGHT = 1e-13  # what an FFT leaves of a zero in G


@dataclass(frozen=True)
class Stencil:
    """The matrix `row_scale` (s G s + `diagonal` + T), with arrays that broadcast to [t, x, y, z].

    T exchanges `transmissibilities` times the difference in u between each point and the next.
    Without a `diagonal` the matrix is just `row_scale` G. With one, a missing `s` or T is left out.
    """

    row_scale: np.ndarray
    diagonal: np.ndarray | None = None
    s: np.ndarray | None = None
    transmissibilities: np.ndarray | None = None


class GeometricFactors:
    """The part of the exchanges along the axis `number` that doesn't depend on κ. Collective.

    Attributes:
        shares: Each point's share in the jumps from it and to it.
        has_next: Whether the axis goes on after a point.
        apertures: The open share of the side between a point and the next.
        face_weights: What a unit value on the open part of each face adds to a row of G.
        wall_terms: What the distance of a Dirichlet wall adds to the diagonal of G.
        loss: The rate of all the jumps that end on a Dirichlet face or wall.
    """

    def __init__(self, lines: Lines, number: int) -> None:
        self.lines, self.number, grid = lines, number, lines.grid
        geometry, axis, volumes = grid.geometry, grid.axes[number], grid.geometry.volumes
        has_dirichlet_wall = geometry.has_wall and not geometry.has_cut_cells
        active = geometry.active.astype(float)
        self.has_next = 1 - grid.beside_face(number, 1) * (not axis.operator.wraps)
        self.apertures = self.has_next * active * grid.layout.rolled(number, active, -1)
        self.wall_terms = np.zeros(())
        with shared_errors(grid.layout.comm):
            self.face_weights = [
                grid.on_axis(number, axis.operator.face_weights(side))
                * (np.minimum(geometry.open_face(number, side), volumes) if face.has_value else 0.0)
                for side, face in enumerate(axis.faces)
            ]
            if geometry.has_cut_cells:
                self.apertures *= geometry.apertures(number)
            if has_dirichlet_wall:
                self.wall_terms = _wall_terms(axis.beta, geometry.wall_distances[number])

        self.shares, self.loss = volumes, -(self.face_weights[0] + self.face_weights[1])
        if geometry.has_cut_cells and axis.beta < 2:
            # Along a wall, a line of cut cells exchanges as a whole line does.
            widest = grid.largest_on_line(number, volumes)
            self.shares = volumes / np.sqrt(np.where(widest > 0, widest, 1))
        if has_dirichlet_wall:
            self.loss = active * self._from_inside + self.wall_terms

    @cached_property
    def reached_outside(self) -> np.ndarray:
        """The points beyond a Dirichlet wall on which jumps from inside end."""
        return ~self.lines.grid.geometry.active & (np.abs(self._from_inside) > _NO_WEIGHT)

    @cached_property
    def _from_inside(self) -> np.ndarray:
        return self.lines.product(self.number, self.lines.grid.geometry.volumes[None])[0]

    def stencil(self, kappa: Diffusivity, is_conservative: bool) -> Stencil:
        """The exchanges for `kappa`, which scales the rows unless the form `is_conservative`."""
        grid, number = self.lines.grid, self.number
        beta, rolled = grid.axes[number].beta, grid.layout.rolled
        factor, one = kappa.factors[number], np.ones((1, *grid.layout.shape))
        inner, outer = (factor * one, one) if is_conservative else (one, factor)
        s, transmissibilities = np.sqrt(inner) * self.shares, None
        between = kappa.between[number] if kappa.between else None
        if beta == 2 or between is not None or grid.geometry.has_cut_cells:
            if between is None:
                between = np.sqrt(inner) * rolled(number, np.sqrt(inner), -1)
            by_jumps = 0.0 if beta == 2 else s * rolled(number, s, -1) * self.has_next
            nearest_weight = -float(riesz.weights(beta, 2)[1])
            transmissibilities = nearest_weight * (between * self.apertures - by_jumps)

        diagonal = inner * self.loss
        for side, weights in enumerate(self.face_weights if is_conservative else ()):
            diagonal -= (towards_face(kappa, number, side) - inner) * weights
        if beta < 2:
            diagonal -= s * self.lines.product(number, s)
        return Stencil(
            outer * grid.geometry.per_volume, diagonal, s if beta < 2 else None, transmissibilities
        )


def towards_face(
    kappa: Diffusivity, axis: int, side: int, levels: slice = slice(None)
) -> np.ndarray:
    """κ for the jumps from each point to a Dirichlet face: its geometric mean at both ends."""
    factor, on_face = at_levels(kappa.factors[axis], levels), kappa.on_faces.get((axis, side))
    if on_face is None:
        return factor
    on_face = at_levels(on_face, levels)
    return np.where(np.isnan(on_face), factor, np.sqrt(factor) * np.sqrt(on_face))


def _wall_terms(beta: float, steps: np.ndarray) -> np.ndarray:
    """G, restricted to the points inside, puts the wall 1 − s steps beyond its last point, with
    s = (2 − β)/4. Adding 1/(θ + s) − 1 to its diagonal there moves the wall to θ `steps`. At β = 2
    this is the symmetric scheme of Gibou, Fedkiw, Cheng and Kang (2002)."""
    terms = 1 / np.maximum(steps + layer_shift(beta), _NEAREST_WALL) - 1
    return np.where(steps < np.inf, terms, 0.0).sum(axis=0)
