"""The one loop: levels are solved in windows, with the history carried between them.

The paper's method is one window, and time stepping is windows of one. A window that fails is
halved where that can help.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from blochtorrey.numerics.expansion import Expansion
from blochtorrey.numerics.history import History
from blochtorrey.solver.outcome import Outcome

# From the next levels and their past to their values, indexed [t, x, y, z], and a verdict.
WindowSolve = Callable[[range, History], tuple[np.ndarray, Outcome]]


@dataclass(frozen=True)
class SolvedWindow:
    """One window's solution. It can look a few levels back, until the march goes on."""

    levels: range
    values: np.ndarray | Expansion
    history: History
    to_results: Callable[[np.ndarray, np.ndarray], np.ndarray] = lambda numbers, values: values

    def at(self, numbers: np.ndarray) -> np.ndarray:
        """The results at some increasing levels. Collective."""
        return self.to_results(numbers, self._unknowns(numbers))

    def _unknowns(self, numbers: np.ndarray) -> np.ndarray:
        """Consecutive levels of the window's own are not copied."""
        own = numbers[numbers >= self.levels.start] - self.levels.start
        if len(own) == len(numbers) and own[-1] - own[0] + 1 == len(own):
            return self.values[own[0] : own[-1] + 1]
        earlier = [self.history.level(n) for n in numbers[: len(numbers) - len(own)]]
        shape = (len(earlier), *self.values.shape[1:])
        return np.concatenate([np.reshape(earlier, shape), self.values[own]])


class March:
    """A march through the levels that `history` lacks, `window` of them at a time.

    Its attributes are all its state, so a checkpoint can set them and the march goes on.
    """

    def __init__(self, history: History, window: int) -> None:
        self.history, self.window, self.outcome = history, window, Outcome()

    def take(self, levels: range, values: np.ndarray | Expansion, outcome: Outcome) -> SolvedWindow:
        self.outcome = self.outcome.followed_by(outcome)
        return SolvedWindow(levels, values, self.history)

    def run(
        self, solve: WindowSolve, between: Callable[[], None] = lambda: None
    ) -> Iterator[SolvedWindow]:
        """Yields each window, and ends after the last or after one that failed.

        `between` is called once a window is part of the history and another is to come.
        """
        history, stop = self.history, self.history.levels.stop
        while True:
            levels = range(history.next, min(history.next + self.window, stop))
            values, outcome = solve(levels, history)
            if outcome.failure and outcome.may_halve and len(levels) > 1:
                self.outcome, self.window = (
                    self.outcome.after_halving(outcome),
                    -(-len(levels) // 2),
                )
                continue
            yield self.take(levels, values, outcome)
            if outcome.failure or levels.stop == stop:
                return
            history.record(values.reshape(len(levels), values[0].size))
            del values  # or it would add to the next window's peak
            between()
