"""A face of the box and a region's wall on the grid, as a boundary condition sees them."""

from dataclasses import dataclass

import numpy as np

from blochtorrey.discrete.axes.boundary_layers import layer_shift
from blochtorrey.discrete.diffusivity import at_levels
from blochtorrey.discrete.sampler import Samplers
from blochtorrey.discrete.terms.diffusion import Diffusion
from blochtorrey.discrete.terms.stencil import towards_face
from blochtorrey.discrete.timeline import Instants
from blochtorrey.model.fields import Field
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
        return axis.gaps[self.side] * axis.spacing * grid.mesh.axis_scales[self.axis] / self._kappa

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
    flux needs cut cells, whose own values stand for those on the wall, to first order.
    """

    diffusion: Diffusion
    levels: slice
    at: Instants

    def sample(self, field: Field) -> np.ndarray:
        with shared_errors(self.diffusion.grid.layout.comm):
            return self.diffusion.grid.sample(field, self.at)

    def resistance(self) -> np.ndarray:
        return np.zeros(())

    def from_flux(self, flux: np.ndarray) -> np.ndarray:
        grid = self.diffusion.grid
        with shared_errors(grid.layout.comm):
            areas = grid.geometry.wall_areas
        return grid.mesh.scale * areas * grid.geometry.per_volume * flux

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
