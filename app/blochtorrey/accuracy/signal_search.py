"""Signals with a known error: three grids in each direction, extrapolated, and doubled as needed.

A signal is an integral, so its error has regular orders, 2 in space and 3 − α in time. Richardson's
extrapolation takes those out, and two successive extrapolations show what is left.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from blochtorrey.errors import NotConvergedError, TooLargeError
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime.clock import TIME_LIMIT

FAINT = 0.01  # of the unweighted signal: the error of a weaker one is relative to this
_STALLS = 3


@dataclass(frozen=True)
class Direction:
    """Space or time. `counts` are the first sizes to try, which stay if they are not `is_free`."""

    counts: tuple[int, ...]
    least: int
    is_free: bool
    is_extrapolated: bool
    order: float
    gain: float  # by which an extrapolation is sure to be better than the one before
    varied: tuple[bool, ...]  # the counts that matter

    def scaled(self, factor: float) -> tuple[int, ...]:
        pairs = zip(self.counts, self.varied, strict=True)
        return tuple(math.ceil(n * factor) if is_varied else n for n, is_varied in pairs)

    def doubled(self) -> "Direction":
        return replace(self, counts=self.scaled(2))

    def limit(self, fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
        return fine + (fine - coarse) / (2**self.order - 1)

    def judged(self, at: Callable[[float], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """What to add to the values `at` the factor 1, and the error that is then left."""
        if not any(self.varied):
            return 0 * at(1), np.abs(0 * at(1))
        fewest = min(n for n, is_varied in zip(self.counts, self.varied, strict=True) if is_varied)
        finest = next(factor for factor in (1, 2, 4) if fewest * factor >= 4 * self.least)
        fine, middle, coarse = at(finest), at(finest / 2), at(finest / 4)
        best = self.limit(fine, middle)
        error = np.abs(best - self.limit(middle, coarse)) / self.gain
        if self.is_extrapolated:
            return best - at(1), error
        return 0 * best, error + np.abs(best - at(1))


@dataclass(frozen=True)
class Found:
    sizes: Sizes
    values: np.ndarray
    space_error: float
    time_error: float
    obstacle: str = ""  # why the tolerance was not met

    @property
    def error(self) -> float:
        return self.space_error + self.time_error


class SignalSearch:
    """`values` gives the signals at some sizes, and `scales` what their errors are relative to."""

    def __init__(
        self, values: Callable[[Sizes], np.ndarray], scales: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self._values, self._scales = values, scales

    def estimated(self, space: Direction, time: Direction) -> Found:
        def at(in_space: float, in_time: float) -> np.ndarray:
            return self._values(Sizes(space.scaled(in_space), *time.scaled(in_time)))

        plain = at(1, 1)
        in_space, space_error = space.judged(lambda factor: at(factor, 1))
        in_time, time_error = time.judged(lambda factor: at(1, factor))
        values = plain + np.nan_to_num(in_space) + in_time
        scales = self._scales(values)
        space_error = (
            space_error + np.abs(in_space * in_time) / scales
        )  # neither has seen the other
        errors = np.fmin(np.max([space_error, time_error] / scales, axis=1), 1).tolist()
        return Found(Sizes(space.counts, *time.counts), values, errors[0], errors[1])

    def to_tolerance(
        self, space: Direction, time: Direction, tolerance: float, most: float
    ) -> Found:
        """No grid is tried that has over `most` points times levels."""
        best, stalls = self.estimated(space, time), 0
        while best.error > tolerance:
            errors = {"nx": (space, best.space_error), "nt": (time, best.time_error)}
            fixed = {name: error for name, (way, error) in errors.items() if not way.is_free}
            # If the fixed part alone is too large, the free one need only be small beside it.
            spare = tolerance - sum(fixed.values())
            allowed = spare / (2 - len(fixed) or 1) if spare > 0 else 0.3 * sum(fixed.values())
            space, time = (
                way.doubled() if way.is_free and e > allowed else way for way, e in errors.values()
            )
            sizes = Sizes(space.counts, *time.counts)
            if sizes == best.sizes:
                return replace(
                    best, obstacle=f"the given {max(fixed, key=fixed.__getitem__)} is too small"
                )
            if math.prod(sizes.nx) * sizes.nt > most:
                return replace(best, obstacle=f"the next grid, {sizes}, would take long")
            try:
                best, before = self.estimated(space, time), best
            except TooLargeError:
                return replace(best, obstacle=f"the next grid, {sizes}, doesn't fit in memory")
            except NotConvergedError as error:
                if error.reason != TIME_LIMIT:
                    raise
                return replace(best, obstacle=str(error).replace("passed", "the search passed"))
            stalls += tolerance < 0.8 * before.error < best.error < 0.03
            if stalls == _STALLS:
                return replace(best, obstacle="finer grids no longer lessen it")
        return best
