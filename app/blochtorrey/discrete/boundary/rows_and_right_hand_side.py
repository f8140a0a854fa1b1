"""What a problem's boundary conditions add to the right-hand side, and to the matrix."""

from collections.abc import Iterator

import numpy as np

from blochtorrey.discrete.boundary.surfaces import Face, Wall
from blochtorrey.discrete.sampler import Samplers, samplers_on
from blochtorrey.discrete.terms.added_term import AddedTerm
from blochtorrey.discrete.terms.diagonal import Diagonal
from blochtorrey.discrete.terms.diffusion import Diffusion
from blochtorrey.discrete.timeline import Instants
from blochtorrey.model.boundary.all_conditions import Boundary
from blochtorrey.model.boundary.condition import Condition, Surface
from blochtorrey.model.fields import Field
from blochtorrey.model.problem import ProblemData


def add_inflow(
    boundary: Boundary,
    diffusion: Diffusion,
    instants: Instants,
    samplers: Samplers,
    out: np.ndarray,
) -> None:
    """Adds the conditions' right-hand sides to `out`, for the window at `instants`. Collective."""
    for condition, levels, surface in _surfaces(boundary, diffusion, instants, samplers):
        if any(field.constant != 0 for field in condition.fields):
            out[levels] += condition.right_hand_side(surface)


class BoundaryRows(Diagonal, AddedTerm):
    """The diagonal that conditions add to K where the flux depends on u."""

    def __init__(self, diffusion: Diffusion, data: ProblemData, instants: Instants) -> None:
        grid, fields = diffusion.grid, (*self.fields(data), *data.kappa)
        at = instants if any(field.varies_in_time for field in fields) else instants[:1]
        super().__init__(grid, np.zeros((len(at), *grid.layout.shape)))
        for condition, levels, surface in _surfaces(
            data.boundary, diffusion, at, samplers_on(grid)
        ):
            if condition.row_fields:
                self.values[levels] += condition.rows(surface)

    @classmethod
    def fields(cls, data: ProblemData) -> list[Field]:
        return data.boundary.row_fields


def _surfaces(
    boundary: Boundary, diffusion: Diffusion, instants: Instants, samplers: Samplers
) -> Iterator[tuple[Condition, slice, Surface]]:
    """Each condition that has data, with its surface at each cache-sized group of levels."""
    for place, condition in boundary.conditions:
        for levels in diffusion.grid.layout.level_chunks(len(instants)) if condition.fields else ():
            at = (diffusion, levels, instants[levels])
            yield condition, levels, Wall(*at) if place is None else Face(*at, samplers, *place)
