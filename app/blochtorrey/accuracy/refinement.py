"""The one loop that refines a grid to a tolerance, for a field, for probes and for signals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

from blochtorrey.accuracy.estimate import Estimate, Jump
from blochtorrey.errors import NotConvergedError, TooLargeError
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime.clock import TIME_LIMIT, Deadline
from blochtorrey.runtime.progress import Progress

_IN_A_BOX, _IN_A_REGION = 1e-4, 1e-3
_AIM = 0.7  # of the tolerance, so that one more refinement is seldom needed
_MOST_GROWTH = (8, 4, 2.5)  # of nx in one step, by dimension
_MOST_GROWTH_IN_TIME = 8
# Points times levels up to which the loop goes on, however little it promises: seconds of work.
_MODEST = 8e6
_HOPEFUL, _HOPED_ORDER = 1.5, 3  # a grid may be the last if so near the tolerance, by that order
_STRETCH = 1.3  # the power of a step's growth that it may take, rather than just miss
_STALLS = 2  # refinements in a row that hardly help, before giving up

Result = TypeVar("Result")


def default_tolerance(problem: Problem) -> float:
    """That of a signal or a fit which is given neither a tolerance nor its sizes."""
    return _IN_A_BOX if data_of(problem).partition is None else _IN_A_REGION


@dataclass(frozen=True)
class Attempt(Generic[Result]):
    sizes: Sizes
    result: Result
    estimate: Estimate
    obstacle: str = ""  # why the tolerance was not met


class Quantity(Protocol[Result]):
    """What is wanted to a tolerance. Every method is collective."""

    def estimate(self, sizes: Sizes) -> Estimate:
        """Its error at `sizes`, from the grids next to those in space and in time."""

    def attempt(self, sizes: Sizes) -> Attempt[Result]:
        """The result at `sizes` as the user gets it, which may cost more than its estimate."""

    def grown(self, sizes: Sizes, in_space: Sequence[float], in_time: float) -> Sizes:
        """Sizes that suit it, and are larger by at least those factors."""

    def out_of_reach(self, sizes: Sizes) -> str:
        """Why `sizes` would take too much memory or time, or "" if they would not."""


@dataclass(frozen=True)
class Refinement:
    """Refines nx and nt, where they are `free`, until the error is within the `tolerance`."""

    tolerance: float
    free: tuple[bool, bool]
    deadline: Deadline
    progress: Progress

    def run(self, quantity: Quantity[Result], sizes: Sizes) -> Attempt[Result]:
        """The first attempt from `sizes` on that meets the tolerance, or else the best. Collective.

        A grid gets a whole attempt only if it may be the last, as under a time limit any may be.
        """
        best: Attempt[Result] | None = None
        errors: list[float] = []
        is_timed, may_be_last = self.deadline.limit is not None, False
        while True:
            self.progress.label = f"meeting the tolerance at {sizes}"
            began = self.deadline.seconds_left()
            try:
                if not (is_timed or may_be_last):
                    estimate = quantity.estimate(sizes)
                    may_be_last = estimate.total <= self.tolerance
                if is_timed or may_be_last:
                    best = quantity.attempt(sizes)
                    estimate = best.estimate
            except NotConvergedError as error:
                if error.reason != TIME_LIMIT:
                    raise
                if best is None:  # its own limit was only what was left
                    error.args = (
                        f"passed the time limit of {self.deadline.limit:g} s on the first grid",
                    )
                    raise
                return _missed(best, self._late)
            except TooLargeError:
                if best is None:
                    raise
                return _missed(best, too_large(sizes))
            if best is not None and best.estimate.total <= self.tolerance:
                return best
            errors.append(estimate.total)
            finer, may_be_last = self._finer(quantity, sizes, estimate)
            left = self.deadline.seconds_left()
            # A set-up can't be interrupted, so a step that is sure to overrun is not begun.
            is_late = is_timed and left < 1.5 * (began - left)
            obstacle = self._obstacle(quantity, sizes, finer, estimate, errors)
            if obstacle or is_late:
                best = best if best is not None and best.sizes == sizes else quantity.attempt(sizes)
                is_met = best.estimate.total <= self.tolerance
                return best if is_met else _missed(best, obstacle or self._late)
            sizes = finer

    @property
    def _late(self) -> str:
        return f"the time limit of {self.deadline.limit:g} s allows no finer grid"

    def _finer(
        self, quantity: Quantity[Result], sizes: Sizes, estimate: Estimate
    ) -> tuple[Sizes, bool]:
        """The next sizes, and whether they may meet the tolerance.

        An order that the grids don't show yet is too unsure to go far on.
        """
        jump, dimension = estimate.jump, len(sizes.nx)
        most = _MOST_GROWTH[dimension - 1]
        if jump is not None and jump.is_layer and self.free[0]:
            factors = [min(most, 4) if axis in jump.axes else 1 for axis in range(dimension)]
            return quantity.grown(sizes, factors, 1), False
        parts, growth = (estimate.space, estimate.time), self._growth(estimate, dimension)
        reach = [
            max(far ** min(part.order, 1), 2)
            if part.is_shown and self.deadline.limit is None
            else 2
            for part, far in zip(parts, (most, _MOST_GROWTH_IN_TIME), strict=True)
        ]
        # While one direction is far off, it distorts what the other one shows.
        lost = max(0 if part.is_shown else part.error for part in parts)
        if lost > self.tolerance:
            held = [
                1 if part.error < lost / 10 else far for part, far in zip(parts, reach, strict=True)
            ]
            reach = held if any(min(pair) > 1 for pair in zip(growth, held, strict=True)) else reach
        # A long way is split so that its last step is the longest, which wastes the least.
        in_space, in_time = (
            need if need <= far**_STRETCH else min(max(need / far, 2), far)
            for need, far in zip(growth, reach, strict=True)
        )
        finer = quantity.grown(sizes, [in_space] * dimension, in_time)
        # An estimate whose order is not shown is cautious, and may fall quickly.
        hopes = (
            part.error / factor ** (part.order if part.is_shown else _HOPED_ORDER)
            for part, factor in zip(parts, (in_space, in_time), strict=True)
        )
        return finer, sum(hopes) < _HOPEFUL * self.tolerance

    def _growth(self, estimate: Estimate, dimension: int) -> tuple[float, float]:
        """The factors by which nx and nt should grow.

        The work is least if each part of the error is in proportion to its number of dimensions
        over its order. What one of them leaves of its share goes to the other.
        """
        errors, orders = zip(
            *((p.error, p.order) for p in (estimate.space, estimate.time)), strict=True
        )
        fixed = estimate.solver + sum(
            e for e, free in zip(errors, self.free, strict=True) if not free
        )
        # If the fixed part alone is too large, the free one need only be small beside it.
        budget = _AIM * (self.tolerance - fixed) if fixed < self.tolerance else 0.3 * fixed
        weights = dimension / orders[0], 1 / orders[1]

        def of(own: int, other: int) -> float:
            taken = self.free[other] * min(errors[other], budget * weights[other] / sum(weights))
            excess = self.free[own] * errors[own] / (budget - taken)
            return max(excess ** (1 / orders[own]), 1.1) if excess > 1 else 1.0

        return of(0, 1), of(1, 0)

    def _obstacle(
        self,
        quantity: Quantity[Result],
        sizes: Sizes,
        finer: Sizes,
        estimate: Estimate,
        errors: list[float],
    ) -> str:
        """Why the loop must end at `sizes`, or "" if it goes on. `errors` are those so far."""
        if hopeless := quantity.out_of_reach(finer):
            return hopeless
        if finer == sizes:
            parts = {
                "the given nx is too small": 0 if self.free[0] else estimate.space.error,
                "the given nt is too small": 0 if self.free[1] else estimate.time.error,
                "the solver's own error is too large": estimate.solver,
            }
            return max(parts, key=parts.__getitem__)
        jump, work = estimate.jump, math.prod(finer.nx) * finer.nt
        if work < _MODEST or (jump is not None and jump.is_layer):
            return ""
        has_stalled = len(errors) > _STALLS and errors[-1] > 0.8**_STALLS * errors[-1 - _STALLS]
        # Grids that don't show their order yet may be about to, unless u itself jumps.
        is_sure = jump is not None or estimate.space.is_shown or work > 10 * _MODEST
        if has_stalled and is_sure and errors[-1] > 2 * self.tolerance:
            return "finer grids no longer lessen it"
        growth = zip(
            (estimate.space, estimate.time), self._growth(estimate, len(sizes.nx)), strict=True
        )
        in_space, in_time = (factor if part.is_shown else 1 for part, factor in growth)
        return quantity.out_of_reach(quantity.grown(sizes, [in_space] * len(sizes.nx), in_time))


def too_large(sizes: Sizes) -> str:
    """The obstacle of `sizes` that are beyond the memory."""
    return f"it would take about {sizes}, which don't fit in memory"


def _missed(best: Attempt[Result], obstacle: str) -> Attempt[Result]:
    return replace(best, obstacle=obstacle + _remedy(best.estimate.jump))


def _remedy(jump: Jump | None) -> str:
    if jump is None or jump.is_layer:
        return ""
    return (
        f"; u jumps or is infinite near {jump.where}, so "
        'give probes away from there, or error_norm = "mean"'
    )
