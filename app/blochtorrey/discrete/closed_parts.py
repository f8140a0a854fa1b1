"""The parts of a domain that walls seal off, each of which keeps its own mass."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.terms.stencil import GeometricFactors
from blochtorrey.parallel.ghosts import Ghosts


@dataclass(frozen=True)
class ClosedParts:
    """There are `count` of them on all ranks. `numbers` has each of this rank's cells' part, and −1
    for a cell that is outside or that is joined to a Dirichlet face."""

    numbers: np.ndarray
    count: int
    is_whole_domain: bool  # there is just one, and no cell that counts lies outside it


def closed_parts(
    grid: Grid, factors: Sequence[GeometricFactors], joined: np.ndarray | None = None
) -> ClosedParts:
    """Those of `grid`, whose exchanges have these geometric `factors`. Collective.

    Membranes may have `joined` further pairs of cells, which are given by their flat indices.
    """
    layout, geometry, boundary = grid.layout, grid.geometry, grid.mesh.boundary
    if not geometry.has_cut_cells:
        is_closed = boundary.is_closed
        return ClosedParts(np.broadcast_to(is_closed - 1, layout.shape), int(is_closed), is_closed)

    # Each rank finds the pieces within its box, and all ranks then join the few that touch.
    count, pieces = _pieces_in_box(grid, factors)
    first = sum(layout.comm.allgather(count)[: layout.comm.rank])
    pieces, total = np.where(geometry.active, pieces + first, -1), layout.comm.allreduce(count)
    touching = _touching(grid, factors, pieces)
    if joined is not None:
        pairs = Ghosts(layout, joined).read(pieces[None])[..., 0]
        touching = np.hstack([touching, np.unique(pairs, axis=1)])
    _, parts = _components(total, np.hstack(layout.comm.allgather(touching)))

    is_leaky = geometry.active & (sum(each.loss for each in factors) != 0)
    present, leaky = (
        np.concatenate(layout.comm.allgather(np.unique(parts[pieces[cells]])))
        for cells in (geometry.active, is_leaky)
    )
    closed = np.setdiff1d(present, leaky)
    numbers = np.full(total + 1, -1)  # the last is for cells outside
    numbers[:-1] = np.where(np.isin(parts, closed), np.searchsorted(closed, parts), -1)
    return ClosedParts(numbers[pieces], len(closed), len(closed) == 1 and not len(leaky))


def _pieces_in_box(grid: Grid, factors: Sequence[GeometricFactors]) -> tuple[int, np.ndarray]:
    """The number of pieces that open apertures make of this rank's cells, and each cell's piece."""
    active = grid.geometry.active
    cells, pairs = np.cumsum(active, dtype=np.int32).reshape(active.shape) - 1, []
    for axis, each in enumerate(factors):
        step, before = grid.layout.copies[axis], (slice(None),) * axis
        here, there = (*before, slice(-step)), (*before, slice(step, None))
        is_open = each.apertures[here] > 0
        pairs.append([cells[here][is_open], cells[there][is_open]])
    count, pieces = _components(int(active.sum()), np.hstack(pairs))
    return count, np.append(pieces, 0)[cells]


def _touching(grid: Grid, factors: Sequence[GeometricFactors], pieces: np.ndarray) -> np.ndarray:
    """The pairs of distinct `pieces` that exchange mass: across ranks, around a periodic axis, or,
    for β < 2, by jumps along a line."""
    pairs, values = [], pieces.astype(float)
    for axis, each in enumerate(factors):
        if grid.axes[axis].beta < 2:
            others, is_joined = grid.largest_on_line(axis, values), pieces >= 0
        else:
            others, is_joined = grid.layout.rolled(axis, values, -1), each.apertures > 0
        is_joined = is_joined & (others != pieces)
        pairs.append([pieces[is_joined], others[is_joined].astype(int)])
    return np.unique(np.hstack(pairs), axis=1)


def _components(count: int, pairs: np.ndarray) -> tuple[int, np.ndarray]:
    graph = sparse.csr_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (count, count))
    found, components = connected_components(graph, directed=False)
    return found, components
