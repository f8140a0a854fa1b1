"""An example of a new level solver. The suite registers it, and solves with it."""

import numpy as np

from blochtorrey.parallel.natural import NaturalOrder
from blochtorrey.shells.level.solver import ReplicatedSolver


class DenseLU(ReplicatedSolver):
    """LAPACK's LU of each level's whole matrix, for a tiny grid."""

    description = "exact, by dense LU"

    def __init__(self, system, settings):
        super().__init__(system, settings)
        own = self.space.entries(NaturalOrder(self.layout, 1))(slice(0, None))
        self._matrix = np.vstack(self.layout.comm.allgather(own.toarray()))

    @classmethod
    def suits(cls, medium):
        return medium.size <= 100 and medium.change_in_time == 1 and not medium.is_homogeneous

    @classmethod
    def bytes(cls, medium, shifts, block):
        return 8 * 3 * (block * medium.size) ** 2

    def solve_whole(self, x, block, transpose):
        space = self._matrix.T if transpose else self._matrix
        matrix = np.kron(block, np.eye(len(space))) + np.kron(np.eye(len(block)), space)
        for case in np.moveaxis(x, 1, 0):
            case[...] = np.linalg.solve(matrix, case.ravel()).reshape(case.shape)
