"""The time matrix of a whole run: the steps to level 1, and then the levels after it."""

import numpy as np

from blochtorrey.discrete.timeline import Instants, Timeline
from blochtorrey.numerics.time_matrix import TimeMatrix


class AllSteps:
    """The matrix A for all unknown steps of `timeline`. Arrays are indexed [step, column].

    Attributes:
        instants: Where each step's data are sampled.
        of_initial: What a unit value at t = 0 gives to each step's right-hand side.
        level_1: The step that is level 1. Those after it are the later levels.
    """

    def __init__(self, timeline: Timeline) -> None:
        start, main = timeline.start, timeline.main
        self._start, self._main = (TimeMatrix(s.weights, s.unknown) for s in (start, main))
        early, late = (s.sampled[s.unknown.start :] for s in (start, main))
        self.instants = Instants(
            np.append(early.times, late.times), np.append(early.positions, late.positions)
        )
        first, later = (
            -s.weights.block(np.array(s.unknown), np.arange(s.weights.degree))
            for s in (start, main)
        )
        self.of_initial, self._of_level_1 = np.append(first, later[:, 0]), later[:, 1]
        self.level_1 = self._start.size - 1
        self.least_diagonal = float(min(self._start.diagonal.min(), self._main.diagonal.min()))

    def solve(self, rhs: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """The Y of A Y + Y `rates` = `rhs`. A vector of `rates` stands for a diagonal matrix."""
        y = np.array(rhs, order="C")
        early, late = np.split(y, [self.level_1 + 1])
        _solve(self._start, early, rates)
        late += np.outer(self._of_level_1, early[-1])
        _solve(self._main, late, rates)
        return y


def _solve(time: TimeMatrix, x: np.ndarray, rates: np.ndarray) -> None:
    def solve_step(row: np.ndarray, diagonal: np.ndarray) -> None:
        row[0] = np.linalg.solve(rates.T + diagonal * np.eye(len(rates)), row[0])

    if not x.size:
        return
    if rates.ndim == 1:
        time.solve(x, x, False, np.ascontiguousarray(rates))
    else:
        time.substitute(x, solve_step, transpose=False)
