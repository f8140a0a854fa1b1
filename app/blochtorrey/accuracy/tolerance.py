"""Choosing the sizes that meet a tolerance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from scipy.fft import next_fast_len

from blochtorrey.accuracy import advice
from blochtorrey.accuracy.estimate import Contribution, Estimate, Jump, estimate_at, estimate_of
from blochtorrey.accuracy.first_grid import first_grid
from blochtorrey.accuracy.trials import Trials, options_for_decay
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.errors import NotConvergedError, TooLargeError
from blochtorrey.model.problem import Problem
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime.clock import TIME_LIMIT
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm
from blochtorrey.runtime.progress import Progress
from blochtorrey.solver import driver
from blochtorrey.solver.plan.method import Method, time_limit
from blochtorrey.solver.sampled_medium import require_memory
from blochtorrey.solver.snapshots import Snapshots
from blochtorrey.solver.solution import Record

_AIM = 0.7  # of the tolerance, so that one more refinement is seldom needed
_MOST_GROWTH = (8, 4, 2.5)  # of nx in one step, by dimension
_MOST_UNKNOWNS = 1e11  # per rank: about a day's work
# Unknowns up to which the search goes on, however little it promises: some seconds of work.
_MODEST = 8e6
_BLOW_UP_NT = 2048  # steps, from which on a blow-up is believed
_GRACE = 2.0  # seconds that the first grid may take under any time limit
_STALLS = 2  # refinements in a row that hardly help, before giving up

SnapshotsFor = Callable[[Method], Snapshots]


@dataclass(frozen=True)
class Attempt:
    record: Record
    estimate: Estimate
    obstacle: str = ""  # why the tolerance was not met


class Search:
    """Refines a `problem`, which has its meshes, until it meets its tolerance. Given sizes stay.

    Every method is collective.
    """

    def __init__(
        self,
        problem: Problem,
        nx: tuple[int, ...] | None,
        nt: int | None,
        comm: Comm,
        prefix: str,
        snapshots_for: SnapshotsFor,
    ) -> None:
        problem, self._first_sizes = first_grid(problem, nx, nt, comm)
        assert problem.tolerance is not None
        self._problem, self._tolerance, self._nx, self._nt = problem, problem.tolerance, nx, nt
        self._comm, self._options, self._snapshots_for = comm, Options(prefix), snapshots_for
        self._limit = time_limit(self._options)
        self._trials = Trials(problem, comm, self._limit)
        self._dimension, self.progress = len(problem.domain), Progress("meeting the tolerance")

    def run(self) -> Attempt:
        """Refines step by step, and judges each grid by those next to it.

        A grid is solved under the user's options, with its snapshots, only if it may be the last.
        """
        # A slip in the options must not wait for the search.
        self._fitting_options(self._first_sizes)
        sizes, may_be_last = self._with_steps_that_follow(self._first_sizes), False
        best: Attempt | None = None
        errors: list[float] = []
        while True:
            self.progress.label = f"meeting the tolerance at {sizes}"
            began = self._trials.seconds_left()
            try:
                if self._limit is None and not may_be_last:
                    estimate = estimate_at(sizes, self._trials)
                    may_be_last = estimate.total <= self._tolerance
                if self._limit is not None or may_be_last:
                    best = self._attempt(sizes, self._trials if best else self._first_trials())
                    estimate = best.estimate
            except NotConvergedError as error:
                if best is None or error.reason != TIME_LIMIT:
                    raise
                return replace(best, obstacle=self._late + _remedy(best.estimate.jump))
            if estimate.total <= self._tolerance:
                assert best is not None
                return best
            errors.append(estimate.total)
            finer, may_be_last = self._finer(sizes, estimate)
            left = self._trials.seconds_left()
            # A set-up can't be interrupted, so a step that is sure to overrun is not begun.
            is_late = self._limit is not None and left < 1.5 * (began - left)
            obstacle = self._late if is_late else self._obstacle(sizes, finer, estimate, errors)
            if obstacle:
                obstacle += _remedy(estimate.jump)
                if best is None or best.record.mesh.sizes != sizes:
                    best = self._attempt(sizes, self._trials)
                is_met = best.estimate.total <= self._tolerance
                return best if is_met else replace(best, obstacle=obstacle)
            sizes = finer

    @property
    def _late(self) -> str:
        return f"the time limit of {self._limit:g} s allows no finer grid"

    def _first_trials(self) -> Trials:
        """There should be a result, however soon the time runs out."""
        if self._trials.seconds_left() > _GRACE:
            return self._trials
        return Trials(self._problem, self._comm, _GRACE)

    def _with_steps_that_follow(self, sizes: Sizes) -> Sizes:
        """Doubles nt until trials converge: on few levels, quick growth looks like a blow-up."""
        while self._problem.reaction is not None and self._nt is None and sizes.nt < _BLOW_UP_NT:
            try:
                estimate_at(sizes, self._trials)
                break
            except NotConvergedError as error:
                if error.reason == TIME_LIMIT:
                    break
                sizes = Sizes(sizes.nx, 2 * sizes.nt)
        return sizes

    def _finer(self, sizes: Sizes, estimate: Estimate) -> tuple[Sizes, bool]:
        """The next sizes, and whether they should meet the tolerance.

        An order that the grids don't show yet is too unsure to go far on.
        """
        jump, most = estimate.jump, _MOST_GROWTH[self._dimension - 1]
        if jump is not None and jump.is_layer and self._nx is None:
            factors = [min(most, 4) if axis in jump.axes else 1 for axis in range(self._dimension)]
            return _grown(sizes, factors, 1), False
        parts, growth = (estimate.space, estimate.time), self._growth(estimate)
        reach = [
            far if part.is_shown and self._limit is None else 2
            for part, far in zip(parts, (most, 8), strict=True)
        ]
        # While one direction is far off, it distorts what the other one shows.
        lost = max(0 if part.is_shown else part.error for part in parts)
        if lost > self._tolerance:
            held = [
                1 if part.error < lost / 10 else far for part, far in zip(parts, reach, strict=True)
            ]
            reach = held if any(min(pair) > 1 for pair in zip(growth, held, strict=True)) else reach
        # A long way is split so that its last step is the longest, which wastes the least.
        in_space, in_time = (
            need if need <= far else min(max(need / far, 2), far)
            for need, far in zip(growth, reach, strict=True)
        )
        return _grown(sizes, [in_space] * self._dimension, in_time), (in_space, in_time) == growth

    def _obstacle(self, sizes: Sizes, finer: Sizes, estimate: Estimate, errors: list[float]) -> str:
        """Why the search must end at `sizes`, or "" if it goes on. `errors` are those so far."""
        if finer == sizes:
            return self._fixed_obstacle(estimate)
        if hopeless := self._hopeless(finer):
            return hopeless
        jump = estimate.jump
        if self._unknowns(finer) < _MODEST or (jump is not None and jump.is_layer):
            return ""
        if (
            len(errors) > _STALLS
            and errors[-1] > 0.8**_STALLS * errors[-1 - _STALLS] > self._tolerance
        ):
            return "finer grids no longer lessen it"
        in_space, in_time = self._growth(estimate)
        parts = ((estimate.space, in_space), (estimate.time, in_time))
        in_space, in_time = (factor if part.is_shown else 1 for part, factor in parts)
        return self._hopeless(_grown(sizes, [in_space] * self._dimension, in_time))

    def _growth(self, estimate: Estimate) -> tuple[float, float]:
        """The factors by which nx and nt should grow.

        The work is least if each contribution to the error is in proportion to its number of
        dimensions over its order.
        """
        contributions, is_free = (
            (estimate.space, estimate.time),
            (self._nx is None, self._nt is None),
        )
        weights = (self._dimension / estimate.space.order, 1 / estimate.time.order)
        fixed = estimate.solver + sum(
            p.error for p, free in zip(contributions, is_free, strict=True) if not free
        )
        # If the fixed part alone is too large, the free one need only be small beside it.
        budget = _AIM * (self._tolerance - fixed) if fixed < self._tolerance else 0.3 * fixed
        free_weight = sum(w for w, free in zip(weights, is_free, strict=True) if free)

        def of(contribution: Contribution, weight: float, free: bool) -> float:
            excess = contribution.error / (budget * weight / free_weight) if free else 0
            return max(excess ** (1 / contribution.order), 1.1) if excess > 1 else 1.0

        space, time = map(of, contributions, weights, is_free)
        return space, time

    def _fixed_obstacle(self, estimate: Estimate) -> str:
        parts = {
            "the given nx is too small": 0 if self._nx is None else estimate.space.error,
            "the given nt is too small": 0 if self._nt is None else estimate.time.error,
            "the solver's own error is too large": estimate.solver,
        }
        return max(parts, key=parts.__getitem__)

    def _hopeless(self, sizes: Sizes) -> str:
        """Why `sizes` are out of reach in memory or time, or "" if they are not."""
        try:
            self._fitting_options(sizes)
        except TooLargeError:
            return f"it would take about {sizes}, which don't fit in memory"
        if self._unknowns(sizes) > _MOST_UNKNOWNS * self._comm.size:
            return f"it would take about {sizes}, and days of work"
        return ""

    def _unknowns(self, sizes: Sizes) -> int:
        return Mesh(self._problem, sizes).unknowns

    def _fitting_options(self, sizes: Sizes) -> dict[str, object]:
        """Defaults for the solver: tight enough, and in windows. Raises if it would not fit."""
        options = {"window": "auto"} | options_for_decay(self._trials.decay, self._tolerance / 100)
        if self._options.raw("solver").lower() == "stepping":
            del options["window"]
        with self._options.defaults(options):
            method = driver.plan(self._problem, sizes, self._comm, self._options.prefix)
            require_memory(method, self._comm, self._snapshots_for(method))
        return options

    def _attempt(self, sizes: Sizes, trials: Trials) -> Attempt:
        with self._options.defaults(self._fitting_options(sizes)):
            method = driver.plan(self._problem, sizes, self._comm, self._options.prefix)
            left = trials.seconds_left()
            method = replace(method, time_limit=None if left == math.inf else max(left, 1e-9))
            record = driver.run(method, self._comm, self._snapshots_for(method), advice)
        estimate = estimate_of(record, trials)
        self._trials.decay = trials.decay
        return Attempt(record, estimate)


def _grown(sizes: Sizes, in_space: Sequence[float], in_time: float) -> Sizes:
    """Multiples of 4, for the coarser grids beside them, which also suit the transforms."""

    def count(old: int, factor: float) -> int:
        quarter = math.ceil(min(old * factor, 1e15) / 4)
        return old if factor == 1 else 4 * next_fast_len(quarter, real=True)

    return Sizes(tuple(map(count, sizes.nx, in_space)), count(sizes.nt, in_time))


def _remedy(jump: Jump | None) -> str:
    if jump is None or jump.is_layer:
        return ""
    return (
        f"; u jumps or is infinite near {jump.where}, so "
        'give probes away from there, or error_norm = "mean"'
    )
