"""What a problem's boundary conditions add to the right-hand side, and to the matrix."""

from collections.abc import Iterator

import numpy as np

from blochtorrey.discrete.boundary.flux_reaction import FluxReaction
from blochtorrey.discrete.boundary.surfaces import Face, Wall
from blochtorrey.discrete.sampler import Samplers, samplers_on
from blochtorrey.discrete.terms.added_term import AddedTerm
from blochtorrey.discrete.terms.diagonal import Diagonal
from blochtorrey.discrete.terms.diffusion import Diffusion
from blochtorrey.discrete.timeline import Instants
from blochtorrey.model.boundary.all_conditions import Boundary
from blochtorrey.model.boundary.condition import Condition, Surface
from blochtorrey.model.boundary.table import Place
from blochtorrey.model.fields import Field
from blochtorrey.model.problem_data import ProblemData
from blochtorrey.parallel.layout import interleaved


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
        fields = (*self.fields(data), *data.every("kappa"))
        at = instants if any(field.varies_in_time for field in fields) else instants[:1]
        rows = [
            _rows(p.boundary, own, at) for p, own in zip(data.parts, diffusion.layers, strict=True)
        ]
        super().__init__(diffusion.grid, interleaved(rows, diffusion.grid.axes))

    @classmethod
    def fields(cls, data: ProblemData) -> list[Field]:
        return data.boundary.row_fields


def _rows(boundary: Boundary, diffusion: Diffusion, at: Instants) -> np.ndarray:
    rows, samplers = np.zeros((len(at), *diffusion.grid.layout.shape)), samplers_on(diffusion.grid)
    for condition, levels, surface in _surfaces(boundary, diffusion, at, samplers):
        if condition.row_fields:
            rows[levels] += condition.rows(surface)
    return rows


def surface_at(
    place: Place | None, diffusion: Diffusion, levels: slice, at: Instants, samplers: Samplers
) -> Face | Wall:
    """The face at a `place`, or the wall if that is None."""
    where = (diffusion, levels, at)
    return Wall(*where) if place is None else Face(*where, samplers, *place)


def inflow_at(condition: Condition, surface: Face | Wall, u: np.ndarray) -> np.ndarray:
    """All that a `condition` adds to the cells' equations at the unknowns `u`. Collective."""
    inflow = condition.right_hand_side(surface) if condition.fields else np.zeros(())
    if condition.row_fields:
        inflow = inflow - condition.rows(surface) * u
    if condition.reaction is not None:
        inflow = inflow + FluxReaction(condition.reaction, surface).values(slice(None), u)
    return inflow


def _surfaces(
    boundary: Boundary, diffusion: Diffusion, instants: Instants, samplers: Samplers
) -> Iterator[tuple[Condition, slice, Surface]]:
    """Each condition that has data, with its surface at each cache-sized group of levels."""
    for place, condition in boundary.conditions:
        for levels in diffusion.grid.layout.level_chunks(len(instants)) if condition.fields else ():
            yield (
                condition,
                levels,
                surface_at(place, diffusion, levels, instants[levels], samplers),
            )
