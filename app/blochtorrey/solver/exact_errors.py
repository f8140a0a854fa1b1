"""The errors of a solution whose exact values are known."""

import math

import numpy as np

from blochtorrey.discrete.equation import Equation
from blochtorrey.model.fields import Field
from blochtorrey.numerics.chunks import Scratch
from blochtorrey.runtime.petsc import MPI, shared_errors
from blochtorrey.solver.march import Stretch


class ExactErrors:
    """`norms` holds the paper's maximum and discrete L2 norms at levels 1 … nt."""

    def __init__(self, equation: Equation, exact: Field) -> None:
        self._grid, self._exact, self._levels = equation.grid, exact, equation.timeline.main.levels
        self.norms = np.zeros((2, len(self._levels) - 1))
        self.is_complete = False
        self._final: np.ndarray | None = None

    def measure(self, stretch: Stretch) -> None:
        """Collective."""
        grid, layout, scratch = self._grid, self._grid.layout, Scratch()
        numbers = np.arange(max(stretch.levels.start, 1), stretch.levels.stop)
        largest, squares = np.zeros((2, len(numbers)))
        self.is_complete = stretch.levels.stop == len(self._levels)
        for chunk in layout.level_chunks(len(numbers)):
            u = stretch.at(numbers[chunk])
            with shared_errors(layout.comm), np.errstate(all="ignore"):
                error = scratch("error", u.shape)
                np.subtract(u, self._exact.sample(grid.patch(self._levels[numbers[chunk]])), error)
                if self.is_complete and chunk.stop == len(numbers):
                    self._final = error[-1:].copy()
                flat = layout.by_level(error)
                squares[chunk] = np.einsum("ij,ij->i", flat, flat)
                largest[chunk] = np.abs(flat, out=flat).max(axis=1, initial=0)
        cell = math.prod(axis.spacing for axis in grid.axes)
        self.norms[0, numbers - 1] = layout.reduce(largest, MPI.MAX)
        self.norms[1, numbers - 1] = np.sqrt(cell * layout.reduce(squares))

    def diagnostics(self) -> dict[str, np.ndarray]:
        """Collective. Rank 0 also gets computed minus exact at the last level's unknowns."""
        assert self._final is not None
        layout = self._grid.layout
        whole = np.empty((1, *layout.points)) if layout.comm.rank == 0 else None
        layout.collect(self._final, whole, everywhere=False)
        by_level = {"error_max": self.norms[0], "error_l2": self.norms[1]}
        by_level["error_t"] = self._levels.times[1:]
        return by_level if whole is None else {**by_level, "final_error": whole[0]}
