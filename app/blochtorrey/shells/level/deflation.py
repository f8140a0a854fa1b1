"""Any level solver, with the mean solved for apart between closed walls."""

import numpy as np

from blochtorrey.discrete.medium import Medium
from blochtorrey.discrete.shift import Shift
from blochtorrey.discrete.system import System
from blochtorrey.shells.level.solver import LevelSolver


class Deflated(LevelSolver):
    """`inner` on all but the null space of K, on which the inverse of A + K is that of A."""

    def __init__(self, system: System, inner: LevelSolver) -> None:
        super().__init__(system, ())
        self._inner, self.description, self.is_exact = inner, inner.description, inner.is_exact

    @classmethod
    def suits(cls, medium: Medium) -> bool:
        """With a constant κ the modes keep the mean apart themselves. A stiff reaction damps it."""
        low, high = medium.kappa_range
        return medium.has_null_space and low < high and not medium.is_stiff

    def solve(self, shift: Shift, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        null_space = self.space.null_space(shift.levels)
        null_space = null_space.transposed() if transpose else null_space
        means = self.layout.per_level(null_space.set_means(rest := x.copy(), 0.0))
        self._inner.solve(shift.without_constant(), rest, out, transpose)
        shift.solve_points(means, np.zeros(1), transpose)
        null_space.set_means(out, means.ravel())
