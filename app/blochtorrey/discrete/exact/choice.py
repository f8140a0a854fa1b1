"""Where exact solves of each level serve better than the box's modes.

Those take about three iterations for each unit in the square root of κ's range, and stall at a
range of 10⁴. They also know nothing of the walls within a region. Every rank repeats an exact
solve, so it suits only a grid that is easily factored.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from blochtorrey.discrete.diffusivity import Contrast
from blochtorrey.discrete.exact.eigenvectors import eigenvectors_of
from blochtorrey.discrete.exact.factors import Factors
from blochtorrey.discrete.terms.diffusion import DiffusionTerm
from blochtorrey.discrete.terms.exchange import ExchangeTerm

_MOST_DENSE, _MOST_SPARSE = 2304, 2**18  # points
_WIDEST_CUT = 1200  # points in a plane that halves the grid, among which the factors are full
_ITERATION = 15  # its cost for each point, where a factorization's is that plane's points cubed
_MOST_CHANGE = 3  # of κ within a window, up to which its first level's stands in for it
_INTRICATE = 1.9  # stretches; a ring has fewer, and a box with a wall across it has 2


class LevelSolver(Protocol):
    def solve(self, x: np.ndarray, block: np.ndarray, transpose: bool) -> None:
        """Overwrites `x` by solving with `block` ⊗ I + I ⊗ K, or with K's `transpose` in that.

        `x` is indexed [row of the block, …, x, y, z] on the whole grid. With a block of one row it
        may be complex, and have any indices between.
        """


def level_solver(term: DiffusionTerm) -> LevelSolver | None:
    """None where the modes serve better. Collective."""
    if (make := _maker(term)) is None:
        return None
    assert isinstance(term, ExchangeTerm)
    is_timed = any(len(factor) > 1 for factor in term.kappa.factors)
    return make(term.with_kappa(term.kappa.at_first_level()) if is_timed else term)


def _maker(term: DiffusionTerm) -> Callable[[DiffusionTerm], LevelSolver] | None:
    kappa, layout = term.kappa, term.grid.layout
    if not isinstance(term, ExchangeTerm):
        return None
    changes = (np.log(factor / factor[:1]) for factor in kappa.factors)
    if max(map(layout.largest, changes)) > math.log(_MOST_CHANGE):
        return None
    points, is_local = math.prod(layout.points), all(a.operator.beta == 2 for a in term.grid.axes)
    cut = points / max(layout.points)
    is_sparse = is_local and points <= _MOST_SPARSE and cut <= _WIDEST_CUT
    if is_sparse and cut**3 <= _ITERATION * _slow_iterations(term) * points / layout.comm.size:
        return Factors
    is_symmetric = term.is_conservative or kappa.has_one_shape
    is_dense = is_symmetric and points <= _MOST_DENSE
    return eigenvectors_of if is_dense and kappa.contrast is Contrast.HIGH else None


def _slow_iterations(term: DiffusionTerm) -> float:
    """Roughly how many the modes would take, or 0 if they serve well. Collective."""
    cells, (low, high) = term.grid.cells, term.kappa.row_scale_range
    for_kappa = 3 * math.sqrt(high / low) if term.kappa.contrast is Contrast.HIGH else 0.0
    if cells is None:
        return for_kappa
    windows = _windows(term.grid.layout.whole(cells.volumes[None])[0] > 0)
    is_slow = windows > _INTRICATE or (not cells.reflects and len(term.kappa.blend()) > 1)
    return max(for_kappa, 25 * windows) if is_slow else for_kappa


def _windows(inside: np.ndarray) -> float:
    """Into how many pieces the walls cut a line of points, on average along the worst axis."""
    return max(
        np.count_nonzero(np.diff(inside, axis=axis, prepend=False) & inside)
        / max(np.count_nonzero(inside.any(axis)), 1)
        for axis in range(inside.ndim)
    )
