"""The paper's fast L1 steps in 1D: one solve by the KSP gives the inverse for all of them."""

import numpy as np

from blochtorrey.discrete.system import System
from blochtorrey.numerics.expansion import Expansion
from blochtorrey.shells.level.toeplitz import Toeplitz
from blochtorrey.solver.linear import LinearSolver
from blochtorrey.solver.outcome import Outcome


class FastL1:
    """Stands in for the `solver` of a one-level `system`, which it calls only once. Collective."""

    def __init__(self, system: System, solver: LinearSolver) -> None:
        unit = system.grid.beside_face(0, 0)[None].copy()
        column, self._outcome = solver.solve(unit)
        self._inverse = None if self._outcome.failure else Toeplitz(system, column)
        self._shift = system.time.matrix.dense()

    def solve(
        self, rhs: np.ndarray | Expansion, means: np.ndarray | None = None
    ) -> tuple[np.ndarray, Outcome]:
        """The next level, with the outcome of that one solve. `rhs` is overwritten."""
        level = rhs[:]
        if self._inverse is not None:
            self._inverse.solve_level(level, self._shift, transpose=False)
        return level, self._outcome
