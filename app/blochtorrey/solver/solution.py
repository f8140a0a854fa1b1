"""A solved problem, still spread over its ranks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from blochtorrey.discrete.grid import Grid
from blochtorrey.model.problem import Problem
from blochtorrey.runtime.petsc import shared_errors


class Levels:
    """This rank's share of all levels, kept in the two arrays they were computed in."""

    def __init__(self, grid: Grid, known: np.ndarray, solved: np.ndarray) -> None:
        self.grid, self._known, self._solved = grid, known, solved

    def local(self, levels: np.ndarray) -> np.ndarray:
        """For increasing `levels`."""
        early, late = levels[levels < 2], levels[levels >= 2] - 2
        if not len(early) and late[-1] - late[0] + 1 == len(late):
            return self._solved[late[0] : late[-1] + 1]
        return np.concatenate([self._known[early], self._solved[late]])

    def collect(self, levels: np.ndarray, everywhere: bool) -> np.ndarray | None:
        """Collective: whole levels with their boundary points, on all ranks or on rank 0."""
        grid, u = self.grid, None
        with shared_errors(grid.comm):
            if everywhere or grid.comm.rank == 0:
                u = np.zeros((len(levels), *(len(axis) for axis in grid.axes)))
                whole = tuple(slice(0, len(axis)) for axis in grid.axes)
                for (axis, side), face in grid.terms.boundary.items():
                    box = grid.face(axis, side, whole)
                    u[(slice(None), *box)] = face.evaluate(grid.patch(grid.main, levels, box))
        for chunk in grid.layout.level_chunks(len(levels)):
            inside = None if u is None else u[(chunk, *(slice(1, -1),) * len(grid.axes))]
            grid.layout.collect(self.local(levels[chunk]), inside, everywhere)
        return u

    def gather(self, levels: Any = slice(None)) -> np.ndarray:
        u = self.collect(np.arange(self.grid.sizes.nt + 1)[levels], everywhere=True)
        assert u is not None
        return u


@dataclass(frozen=True)
class Record:
    """All that a run leaves behind."""

    levels: Levels
    report: dict[str, Any]
    diagnostics: dict[str, np.ndarray]  # residual norms by iteration, and errors by level
    iteration_cost: dict[str, float]  # this rank's seconds and traffic per iteration
    options: str


class Solution:
    """The result of `solve`. `report` holds what `-report` writes."""

    def __init__(self, record: Record) -> None:
        grid = record.levels.grid
        self._record = record
        self.problem: Problem = grid.problem
        self.t: np.ndarray = grid.main.times
        self.axes: tuple[np.ndarray, ...] = grid.axes
        self.report: dict[str, Any] = record.report
        self.iterations: int = record.report["iterations"]

    def gather(self) -> np.ndarray:
        """Collective: u[t, x, y, z] with level 0 and the boundary points, on every rank."""
        return self._record.levels.gather()

    def level(self, index: int) -> np.ndarray:
        """Collective: `gather()[index]`, without the memory for the other levels."""
        return self._record.levels.gather([range(len(self.t))[index]])[0]


def record_of(solution: Solution) -> Record:
    return solution._record
