"""Where exact solves of each level serve better than the box's modes.

Those take about three iterations for each unit in the square root of κ's range, and stall at a
range of 10⁴. Every rank repeats an exact solve, so it suits only a grid that is easily factored.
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
_FLOPS_PER_ITERATION = 40  # in the unit of that plane's points cubed, for each point of the grid


class LevelSolver(Protocol):
    def solve(self, x: np.ndarray, block: np.ndarray, transpose: bool) -> None:
        """Overwrites `x` by solving with `block` ⊗ I + I ⊗ K, or with K's `transpose` in that.

        `x` is indexed [row of the block, …, x, y, z] on the whole grid. With a block of one row it
        may be complex, and have any indices between.
        """


def level_solver(term: DiffusionTerm) -> LevelSolver | None:
    """None where the modes serve better. Collective."""
    make = _maker(term)
    return None if make is None else make(term)


def has_level_solver(term: DiffusionTerm) -> bool:
    return _maker(term) is not None


def _maker(term: DiffusionTerm) -> Callable[[DiffusionTerm], LevelSolver] | None:
    kappa, layout = term.kappa, term.grid.layout
    if not isinstance(term, ExchangeTerm) or kappa.contrast is not Contrast.HIGH:
        return None
    if any(len(factor) > 1 for factor in kappa.factors):
        return None
    points, (low, high) = math.prod(layout.points), kappa.row_scale_range
    if all(axis.operator.beta == 2 for axis in term.grid.axes):
        cut = points / max(layout.points)
        iterating = _FLOPS_PER_ITERATION * math.sqrt(high / low) * points / layout.comm.size
        if points <= _MOST_SPARSE and cut <= _WIDEST_CUT and cut**3 <= iterating:
            return Factors
    is_symmetric = term.is_conservative or kappa.has_one_shape
    return eigenvectors_of if is_symmetric and points <= _MOST_DENSE else None
