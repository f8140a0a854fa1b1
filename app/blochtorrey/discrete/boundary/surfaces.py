"""A face of the box and a region's wall on the grid, as a boundary condition sees them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.discrete.axes.boundary_layers import flux_resistance, layer_shift
from blochtorrey.discrete.boundary.contact import local_kappas
from blochtorrey.discrete.boundary.wall_cells import WallCells
from blochtorrey.discrete.diffusivity import at_levels, held_near
from blochtorrey.discrete.sampler import Samplers
from blochtorrey.discrete.terms.diffusion import Diffusion
from blochtorrey.discrete.terms.stencil import towards_face
from blochtorrey.discrete.timeline import Instants
from blochtorrey.errors import InputError
from blochtorrey.model.fields import Field
from blochtorrey.model.patch import Patch
from blochtorrey.runtime.petsc import shared_errors


@dataclass(frozen=True)
class Face:
    """The `Surface` on the low (0) or high (1) `side` of an `axis`.

    It is taken at some `levels` of the window of `diffusion`, which lie at the instants `at`.
    """

    diffusion: Diffusion
    levels: slice
    at: Instants
    samplers: Samplers
    axis: int
    side: int

    def sample(self, field: Field) -> np.ndarray:
        with shared_errors(self.diffusion.grid.layout.comm):
            return self.samplers(field, (self.axis, self.side)).at(self.at)

    def resistance(self) -> np.ndarray:
        grid, axis = self.diffusion.grid, self.diffusion.grid.axes[self.axis]
        return flux_resistance(axis.beta) * grid.mesh.scale / axis.spacing / self._kappa

    def places(self) -> dict[str, np.ndarray]:
        """The point of the surface for each cell beside it, by its axes' names."""
        grid = self.diffusion.grid
        patch = grid.patch(self.at[:1], grid.face(self.axis, self.side))
        return {name: at[0] for name, at in patch.coordinates.items() if name != "t"}

    def require(self, good: np.ndarray, message: str) -> None:
        _require(self, good, message)

    def from_flux(self, flux: np.ndarray) -> np.ndarray:
        """All that crosses the face goes into the cell beside it."""
        grid, place = self.diffusion.grid, (self.axis, self.side)
        weights = grid.beside_face(*place) * grid.mesh.scale / grid.axes[self.axis].spacing
        if grid.geometry.has_wall:
            with shared_errors(grid.layout.comm):
                weights = weights * grid.geometry.open_face(*place)
            weights = weights * grid.geometry.per_volume
        if (on_face := self.diffusion.kappa.on_faces.get(place)) is None:
            return weights * flux
        # A flux is κ on the face times a slope, and a pointwise row multiplies that by its own κ.
        return weights * flux * np.nan_to_num(self._kappa / at_levels(on_face, self.levels), nan=1)

    def from_value(self, value: Field) -> np.ndarray:
        diffusion, grid, axis, side = self.diffusion, self.diffusion.grid, self.axis, self.side
        with shared_errors(grid.layout.comm):
            values = grid.sample_face(value, self.at, axis, side)
        if diffusion.factors:
            weights = diffusion.factors[axis].face_weights[side] * grid.geometry.per_volume
        else:
            weights = grid.on_axis(axis, grid.axes[axis].operator.face_weights(side))
        return -towards_face(diffusion.kappa, axis, side, self.levels) * weights * values

    @property
    def _kappa(self) -> np.ndarray:
        return at_levels(self.diffusion.kappa.factors[self.axis], self.levels)


@dataclass(frozen=True)
class Wall:
    """The `Surface` of a region, with the faces of the box that are a part of it.

    It is taken at some `levels` of the window of `diffusion`, which lie at the instants `at`. A
    flux needs cut cells.
    """

    diffusion: Diffusion
    levels: slice
    at: Instants

    def sample(self, field: Field) -> np.ndarray:
        if field.constant is not None:
            return np.array(field.constant)
        cells = self._cells
        with shared_errors(self.diffusion.grid.layout.comm):
            return cells.spread(self._on_wall(field, field.sample))

    def resistance(self) -> np.ndarray:
        kappas = local_kappas(self.diffusion.grid, self.diffusion.kappa, self.levels)
        cells = self._cells
        across = self._across([cells.picked(each) for each in kappas])
        return np.where(cells.areas > 0, cells.spread(cells.lengths / across), 1.0)

    def places(self) -> dict[str, np.ndarray]:
        """The point of the surface for each cell beside it, by its axes' names."""
        cells = self._cells
        return {
            name: cells.spread(cells.places[name][None])[0]
            for name in AXIS_NAMES[: cells.areas.ndim]
        }

    def require(self, good: np.ndarray, message: str) -> None:
        _require(self, good, message)

    def from_flux(self, flux: np.ndarray) -> np.ndarray:
        grid, cells = self.diffusion.grid, self._cells
        weights, data = grid.mesh.scale * cells.areas * grid.geometry.per_volume, grid.mesh.data
        if data.is_conservative or not data.kappa_varies:
            return weights * flux
        # A flux is κ on the wall times a slope, and a pointwise row multiplies that by its own κ.
        factors = zip(self.diffusion.kappa.factors, grid.mesh.axis_scales, strict=True)
        own = [cells.picked(at_levels(each, self.levels)) / scale for each, scale in factors]
        with shared_errors(grid.layout.comm):
            there = [
                held_near(self._on_wall(field, field.evaluate), near) if field.is_function else near
                for field, near in zip(data.kappa, own, strict=True)
            ]
        return weights * flux * cells.spread(self._across(own) / self._across(there))

    @property
    def _cells(self) -> WallCells:
        return self.diffusion.grid.once(WallCells, lambda: WallCells(self.diffusion))

    def _across(self, kappas: Sequence[np.ndarray]) -> np.ndarray:
        """κ along the wall's normal."""
        return np.asarray(sum(map(np.multiply, self._cells.squares, kappas)))

    def _on_wall(self, field: Field, read: Callable[[Patch], np.ndarray]) -> np.ndarray:
        """What `read` finds of `field` at the wall's places, indexed [t, cell]."""
        at, cells = self.at if field.varies_in_time else self.at[:1], self._cells
        places = {name: np.tile(along, len(at)) for name, along in cells.places.items()}
        patch = self.diffusion.grid.patch_at(
            at[np.repeat(range(len(at)), len(cells.lengths))], places
        )
        return np.broadcast_to(read(patch), patch.shape).reshape(len(at), len(cells.lengths))

    def from_value(self, value: Field) -> np.ndarray:
        """The value holds at every point outside, and beyond the faces that the region misses."""
        kappas = enumerate(self.diffusion.kappa.factors)
        parts = (at_levels(kappa, self.levels) * self._along(axis, value) for axis, kappa in kappas)
        return sum(parts, np.zeros(()))

    def _along(self, number: int, value: Field) -> np.ndarray:
        """Where a row knows the wall's distance, the value lies between those at two points."""
        grid, factors = self.diffusion.grid, self.diffusion.factors[number]
        axis, inside, reached = grid.axes[number], grid.geometry.active, factors.reached_outside
        # A face of the wall lies only half a step off, so it takes a part of the distance's term.
        half_step = 1 / (0.5 + layer_shift(axis.beta)) - 1
        with shared_errors(grid.layout.comm):
            values = grid.sample_where(value, self.at, reached | (factors.wall_terms != 0))
            values = np.broadcast_to(values, (len(self.at), *grid.layout.shape))
            inflow = factors.wall_terms * values
            for side, face in enumerate(axis.faces):
                whole_face = grid.on_axis(number, axis.operator.face_weights(side))
                beyond = inside * (whole_face - factors.face_weights[side])
                nearer = inside * grid.beside_face(number, side) * half_step * face.is_wall
                needed = (beyond != 0).any(number, keepdims=True)
                on_face = grid.sample_where(value, self.at, needed, grid.face(number, side))
                inflow += nearer * (on_face - values) - beyond * on_face
        return inflow - inside * self.diffusion.lines.product(number, values * reached)


def _require(surface: Face | Wall, good: np.ndarray, message: str) -> None:
    is_bad = ~good & (surface.from_flux(np.ones(())) != 0)
    if surface.diffusion.grid.layout.anywhere(is_bad.any()):
        raise InputError(message)
