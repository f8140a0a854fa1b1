"""The paper's solver for the fast L1 steps in 1D, where every step has the same Toeplitz matrix."""

import numpy as np

from blochtorrey.discrete.medium import Medium
from blochtorrey.discrete.system import System
from blochtorrey.numerics.toeplitz import GohbergSemencul
from blochtorrey.shells.level.solver import ExactSolver, LevelSettings


class Toeplitz(ExactSolver):
    """For the one shift whose inverse has that `first_column`, of which a rank gives its share.

    The Gohberg-Semencul formula gives the whole inverse from it. It needs two Dirichlet faces.
    """

    description = "exact, by the Gohberg-Semencul formula"

    def __init__(self, system: System, first_column: np.ndarray) -> None:
        super().__init__(system, LevelSettings())
        self._inverse = GohbergSemencul(self.layout.whole(first_column)[0])

    @classmethod
    def suits(cls, medium: Medium) -> bool:
        return medium.is_homogeneous and len(medium.points) == 1

    def solve_level(self, x: np.ndarray, block: np.ndarray, transpose: bool) -> None:
        level = self.layout.by_level(x)
        self.layout.along(0, self._inverse, level, level)
