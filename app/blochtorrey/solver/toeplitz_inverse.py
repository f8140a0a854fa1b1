"""The paper's solver for the fast L1 steps in 1D, where every step has one Toeplitz matrix."""

import numpy as np

from blochtorrey.discrete.system import System
from blochtorrey.numerics.toeplitz import GohbergSemencul
from blochtorrey.solver.linear import LinearSolver
from blochtorrey.solver.outcome import Outcome


class ToeplitzInverse:
    """One solve gives the inverse's first column, and that gives the whole inverse."""

    def __init__(self, system: System, solver: LinearSolver) -> None:
        self._layout = layout = system.layout
        unit = system.grid.on_axis(0, np.eye(1, layout.points[0])[0])[None]
        own, self._outcome = solver.solve(unit.copy())
        column = layout.whole(own)
        self._inverse = None if self._outcome.failure else GohbergSemencul(column[0])

    def solve(
        self, rhs: np.ndarray, masses: np.ndarray | None = None
    ) -> tuple[np.ndarray, Outcome]:
        """Every step has the outcome of that one solve."""
        level = np.zeros_like(rhs)
        if self._inverse is not None:
            self._layout.along(0, self._inverse, rhs, level)
        return level, self._outcome
