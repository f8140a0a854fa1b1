"""Choosing the sizes that meet a tolerance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from scipy.fft import next_fast_len

from blochtorrey.accuracy import advice
from blochtorrey.accuracy.estimate import Contribution, Estimate, estimate_at, estimate_of
from blochtorrey.accuracy.first_grid import first_grid
from blochtorrey.accuracy.trials import Trials, options_for_decay
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.errors import NotConvergedError, TooLargeError
from blochtorrey.model.problem import Problem
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime.clock import TIME_LIMIT
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm
from blochtorrey.solver import driver
from blochtorrey.solver.plan.method import Method, time_limit
from blochtorrey.solver.sampled_medium import require_memory
from blochtorrey.solver.snapshots import Snapshots
from blochtorrey.solver.solution import Record

_AIM = 0.75  # of the tolerance, so that one more refinement is seldom needed
_MOST_GROWTH = (8, 4, 2.5)  # of nx in one step, by dimension
_MOST_UNKNOWNS = 1e11  # per rank: about a day's work
_TIMED_GROWTH = 8  # of the unknowns from one finished result to the next, under a time limit
_ROUGH = 0.03
_BLOW_UP_NT = 2048  # steps, from which on a blow-up is believed
_GRACE = 10.0  # seconds that the first grid may take under any time limit
_STALLS = 3  # refinements that hardly help, before giving up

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
        self._dimension = len(problem.domain)

    def run(self) -> Attempt:
        sizes, best = self._first_sizes, None
        self._fitting_options(sizes)  # a slip in the options must not wait for the search
        sizes = self._with_steps_that_follow(sizes)
        if self._limit is not None:  # there should be a result, however soon the time runs out
            best = self._attempt(sizes, Trials(self._problem, self._comm, max(self._limit, _GRACE)))
        while best is None or best.estimate.total > self._tolerance:
            try:
                sizes, obstacle = self._sizes_after(sizes, best)
                if best is None or sizes != best.record.mesh.sizes:
                    best = self._attempt(sizes, self._trials)
            except NotConvergedError as error:
                if best is None or error.reason != TIME_LIMIT:
                    raise
                obstacle = f"the time limit of {self._limit:g} s has passed"
            assert best is not None
            if obstacle and best.estimate.total > self._tolerance:
                return replace(best, obstacle=obstacle)
        return best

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

    def _sizes_after(self, sizes: Sizes, best: Attempt | None) -> tuple[Sizes, str]:
        """The sizes to solve at next, found by trials alone, and what keeps them too small."""
        estimate = estimate_at(sizes, self._trials) if best is None else best.estimate
        most = math.inf if self._limit is None else _TIMED_GROWTH * self._unknowns(sizes)
        stalls = 0
        while estimate.total > self._tolerance and self._unknowns(sizes) < most:
            growth = self._growth(estimate)
            if max(growth) == 1:
                return sizes, self._fixed_obstacle(estimate)
            is_rough = estimate.total > _ROUGH  # then the orders seen are too unsure to go far on
            is_sure = not is_rough and self._unknowns(sizes) > 1e5
            if is_sure and (hopeless := self._hopeless(self._grown(sizes, *growth))):
                return sizes, hopeless
            reach = (2, 2) if self._limit or is_rough else (_MOST_GROWTH[self._dimension - 1], 8)
            finer = self._grown(sizes, *map(min, growth, reach))
            if hopeless := self._hopeless(finer):
                return sizes, hopeless
            sizes, before, estimate = finer, estimate, estimate_at(finer, self._trials)
            stalls += not is_rough and estimate.total > max(0.8 * before.total, 2 * self._tolerance)
            if stalls >= _STALLS:
                return sizes, "finer grids no longer lessen it"
        return sizes, ""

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

    def _grown(self, sizes: Sizes, in_space: float, in_time: float) -> Sizes:
        def count(old: int, factor: float) -> int:
            quarter = math.ceil(min(old * factor, 1e15) / 4)
            return old if factor == 1 else 4 * next_fast_len(quarter, real=True)

        return Sizes(tuple(count(n, in_space) for n in sizes.nx), count(sizes.nt, in_time))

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
        """Defaults for the solver: tight enough, and in windows if all levels don't fit."""
        options = options_for_decay(self._trials.decay, self._tolerance / 100)
        if self._options.raw("solver").lower() == "stepping":
            options.pop("window", None)
        try:
            self._require_memory(sizes, options)
        except TooLargeError:
            options["window"] = "auto"
            self._require_memory(sizes, options)
        return options

    def _require_memory(self, sizes: Sizes, options: dict[str, object]) -> None:
        with self._options.defaults(options):
            method = driver.plan(self._problem, sizes, self._comm, self._options.prefix)
            require_memory(method, self._comm, self._snapshots_for(method))

    def _attempt(self, sizes: Sizes, trials: Trials) -> Attempt:
        with self._options.defaults(self._fitting_options(sizes)):
            method = driver.plan(self._problem, sizes, self._comm, self._options.prefix)
            left = trials.seconds_left()
            method = replace(method, time_limit=None if left == math.inf else max(left, 1e-9))
            record = driver.run(method, self._comm, self._snapshots_for(method), advice)
        estimate = estimate_of(record, trials)
        self._trials.decay = trials.decay
        return Attempt(record, estimate)
