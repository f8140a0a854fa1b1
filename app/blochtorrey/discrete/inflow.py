"""What the faces' values and fluxes, and the value on a region's wall, add to the right side."""

from collections.abc import Callable

import numpy as np

from blochtorrey.discrete.axes.boundary_layers import layer_shift
from blochtorrey.discrete.diffusivity import at_levels
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.sampler import Sampler
from blochtorrey.discrete.terms.diffusion import DiffusionTerm
from blochtorrey.discrete.terms.exchange import ExchangeTerm
from blochtorrey.discrete.timeline import Instants
from blochtorrey.model.boundary.table import Place
from blochtorrey.model.boundary.whole import Boundary
from blochtorrey.model.fields import Field
from blochtorrey.runtime.petsc import shared_errors

_NO_WEIGHT = 1e-13  # what an FFT leaves of a zero in G


def add_inflow(
    grid: Grid,
    boundary: Boundary,
    sampler: Callable[[Field, Place], Sampler],
    instants: Instants,
    diffusion: DiffusionTerm,
    out: np.ndarray,
) -> None:
    """Collective."""
    chunks = list(grid.layout.level_chunks(len(instants)))
    with shared_errors(grid.layout.comm):
        for (axis, side), field in boundary.values.items():
            for chunk in chunks:
                values = grid.sample_face(field, instants[chunk], axis, side)
                out[chunk] -= diffusion.of_face(chunk, axis, side, values)
        for (axis, side), field in boundary.fluxes.items():
            weights = _flux_weights(grid, axis, side)
            for chunk in chunks:
                flux = sampler(field, (axis, side)).at(instants[chunk])
                out[chunk] += weights * flux * diffusion.flux_share(chunk, axis, side)
    if boundary.wall_value is not None:
        assert isinstance(diffusion, ExchangeTerm)
        for axis in range(len(grid.axes)):
            _add_wall(grid, boundary.wall_value, axis, instants, diffusion, out)


def _flux_weights(grid: Grid, axis: int, side: int) -> np.ndarray:
    """All that crosses a face goes into the cell beside it."""
    weights = grid.beside_face(axis, side) * grid.mesh.scale / grid.axes[axis].spacing
    if grid.cells is None:
        return weights
    volumes = np.where(grid.cells.counted, grid.cells.volumes, np.inf)
    return weights * grid.open_face(axis, side) / volumes


def _add_wall(
    grid: Grid, wall: Field, axis: int, instants: Instants, term: ExchangeTerm, out: np.ndarray
) -> None:
    """The value holds at every point outside, and beyond the faces that the region doesn't reach.
    Where a row knows the wall's distance, the value there lies between those at the two points."""
    assert grid.cells is not None
    inside, opening, operator = grid.cells.counted, term.openings[axis], grid.axes[axis].operator
    is_reached = ~inside & (
        np.abs(term.lines.product(axis, grid.cells.volumes[None])[0]) > _NO_WEIGHT
    )
    beyond = [
        inside * (grid.on_axis(axis, operator.face_weights(side)) - opening.face_weights[side])
        for side in (0, 1)
    ]
    # A face of the wall lies only half a step off, so it takes a part of the distance's term too.
    half_step = 1 / (0.5 + layer_shift(operator.beta)) - 1
    nearer = [
        inside * grid.beside_face(axis, side) * (half_step if face.is_wall else 0.0)
        for side, face in enumerate(grid.axes[axis].faces)
    ]
    for chunk in grid.layout.level_chunks(len(instants)):
        at, shape = instants[chunk], out[chunk].shape
        with shared_errors(grid.layout.comm):
            values = grid.sample_where(wall, at, is_reached | (opening.wall_terms != 0))
            inflow = opening.wall_terms * np.broadcast_to(values, shape)
            for side, weights in enumerate(beyond):
                needed = (weights != 0).any(axis, keepdims=True)
                on_face = grid.sample_where(wall, at, needed, grid.face(axis, side))
                inflow += nearer[side] * (on_face - values) - weights * on_face
        inflow -= inside * term.lines.product(axis, np.broadcast_to(values, shape) * is_reached)
        out[chunk] += at_levels(term.kappa.factors[axis], chunk) * inflow
