"""Signals with a known error: a few grids in each direction, extrapolated, and doubled as needed.

A signal is an integral, so its error has regular orders, 2 in space and 3 − α in time. Richardson's
extrapolation takes those out, and successive extrapolations show what is left.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from blochtorrey.errors import NotConvergedError, TooLargeError
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime.clock import TIME_LIMIT

FAINT = 0.01  # of the unweighted signal: the error of a weaker one is relative to this
_FALL = 8  # of the change between extrapolations, from one grid to the next
_STALLS = 3


@dataclass(frozen=True)
class Refinement:
    """The refinement of space or of time. `counts` are the first sizes, fixed unless `is_free`."""

    counts: tuple[int, ...]
    least: int
    is_free: bool
    is_extrapolated: bool
    order: float
    grids: int  # that an error is judged from
    gain: float  # by which an extrapolation is sure to be better than the one before
    varied: tuple[bool, ...]  # the counts that matter

    def scaled(self, factor: float) -> tuple[int, ...]:
        pairs = zip(self.counts, self.varied, strict=True)
        return tuple(math.ceil(n * factor) if is_varied else n for n, is_varied in pairs)

    def doubled(self) -> "Refinement":
        return replace(self, counts=self.scaled(2))

    def limit(self, fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
        """Richardson's extrapolation from two grids, one twice as fine as the other."""
        return fine + (fine - coarse) / (2**self.order - 1)

    def correction(self, at: Callable[[float], np.ndarray]) -> np.ndarray:
        """What extrapolation adds to `at(1)`. `at(f)` gives the signals at f times the counts."""
        if self.is_extrapolated and any(self.varied):
            return self.limit(at(1), at(0.5)) - at(1)
        return 0 * at(1)

    def error(self, at: Callable[[float], np.ndarray]) -> np.ndarray:
        """The error left after the `correction`, from finer grids if coarser ones are too small."""
        if not any(self.varied):
            return np.abs(0 * at(1))
        finest = 1
        while not self.allows(finest / 2 ** (self.grids - 1)):
            finest *= 2
        values = [at(finest / 2**i) for i in range(self.grids)]
        limits = [self.limit(*pair) for pair in itertools.pairwise(values)]
        # Two extrapolations may agree by chance, and then the one before them shows it.
        changes = [np.abs(a - b) / _FALL**i for i, (a, b) in enumerate(itertools.pairwise(limits))]
        return np.max(changes, axis=0) / self.gain + np.abs(limits[0] - at(1) - self.correction(at))

    def allows(self, factor: float) -> bool:
        pairs = zip(self.counts, self.varied, strict=True)
        return all(n * factor >= self.least for n, is_varied in pairs if is_varied)


@dataclass(frozen=True)
class SignalEstimate:
    """Extrapolated signals at some sizes, with their estimated relative errors."""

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

    def estimated(self, space: Refinement, time: Refinement) -> SignalEstimate:
        def at(in_space: float, in_time: float) -> np.ndarray:
            return self._values(Sizes(space.scaled(in_space), *time.scaled(in_time)))

        in_space = space.correction(lambda factor: at(factor, 1))
        in_time = time.correction(lambda factor: at(1, factor))
        # Each error hardly depends on the other direction, which may as well be coarse.
        few_points = 0.5 if space.allows(0.25) else 1
        few_levels = 0.5 if time.is_extrapolated else 1
        space_error = space.error(lambda factor: at(factor, few_levels))
        time_error = time.error(lambda factor: at(few_points, factor))
        values = at(1, 1) + np.nan_to_num(in_space) + in_time
        scales = self._scales(values)
        space_error += np.abs(in_space * in_time) / scales  # neither has seen the other
        errors = np.fmin(np.max([space_error, time_error] / scales, axis=1), 1).tolist()
        return SignalEstimate(Sizes(space.counts, *time.counts), values, errors[0], errors[1])

    def to_tolerance(
        self, space: Refinement, time: Refinement, tolerance: float, most: float
    ) -> SignalEstimate:
        """Doubles the sizes until the `tolerance` is met, up to `most` points times levels."""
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
