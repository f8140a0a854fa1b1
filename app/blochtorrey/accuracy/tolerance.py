"""Choosing the meshes and sizes that meet a tolerance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from scipy.fft import next_fast_len

from blochtorrey.accuracy.estimate import Estimate, Part, estimate_at, estimate_of
from blochtorrey.accuracy.trials import Trials, options_for_decay
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.errors import NotConvergedError, TooLargeError
from blochtorrey.model.problem import Problem, is_graded
from blochtorrey.model.sizes import Sizes
from blochtorrey.model.time_scales import breaks_of
from blochtorrey.model.unseen import find_unseen
from blochtorrey.numerics.time_mesh import default_grading
from blochtorrey.runtime.clock import TIME_LIMIT
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm, on_root
from blochtorrey.solver import driver
from blochtorrey.solver.fitting import require_memory
from blochtorrey.solver.kept import Keeping
from blochtorrey.solver.method import Method, time_limit
from blochtorrey.solver.solution import Record

_AIM = 0.75  # of the tolerance, so that one more refinement is seldom needed
_FIRST_NX, _FIRST_NT = (32, 16, 8), 16  # by dimension, and for each segment between breaks
_MOST_GROWTH = (8, 4, 2.5)  # of nx in one step, by dimension
_MOST_UNKNOWNS = 1e11  # per rank: about a day's work
_TIMED_GROWTH = 8  # of the unknowns from one kept result to the next, under a time limit
_BRIEF, _MOST_PULSES = 1000, 20  # a pulse is brief if it needs more steps than this
_ROUGH = 0.03
_STALLS = 3  # refinements that hardly help, before giving up

KeepingFor = Callable[[Method], Keeping]


@dataclass(frozen=True)
class Attempt:
    record: Record
    estimate: Estimate
    obstacle: str = ""  # why the tolerance was not met


def with_meshes(problem: Problem) -> Problem:
    """`problem` with the more accurate mesh wherever it names none."""
    problem = replace(problem, space_mesh=problem.space_mesh or "fitted")
    if problem.time_mesh is not None or problem.grading is not None:
        return replace(problem, time_mesh=problem.time_mesh or "graded")
    # Only the times asked for need be accurate, and milder grading has shorter steps there.
    earliest = min(t for t in problem.times or [problem.t_final] if t > 0)
    grading = max(3.0, math.log(problem.t_final / earliest))
    is_milder = grading < default_grading(problem.alpha)
    return replace(problem, time_mesh="graded", grading=grading if is_milder else None)


def _first_grid(
    problem: Problem, nx: tuple[int, ...] | None, nt: int | None, comm: Comm
) -> tuple[Problem, Sizes]:
    """The coarsest that sees all of the data. A very brief pulse gets breaks around it."""
    dimension = len(problem.domain)
    for _ in range(_MOST_PULSES):
        counts = nx or (_FIRST_NX[dimension - 1],) * dimension
        sizes = Sizes(counts, nt or _FIRST_NT * (len(breaks_of(problem)) + 1))
        mesh = Mesh(problem, sizes)
        points, times = [axis.points for axis in mesh.axes], mesh.timeline.main.levels.times
        unseen = on_root(comm, partial(find_unseen, problem, points, times))
        added = [time for each in unseen if each.nt > _BRIEF for time in each.breaks]
        if not added or not is_graded(problem):
            break
        problem = replace(problem, breaks=[*(problem.breaks or ()), *added])
    counts = nx or tuple(max([n, *(each.nx for each in unseen)]) for n in counts)
    return problem, Sizes(counts, nt or max([sizes.nt, *(each.nt for each in unseen)]))


class Search:
    """For a `problem` that has its meshes and a tolerance. Sizes that are given stay as they are.

    Every method is collective.
    """

    def __init__(
        self,
        problem: Problem,
        nx: tuple[int, ...] | None,
        nt: int | None,
        comm: Comm,
        prefix: str,
        keeping_for: KeepingFor,
    ) -> None:
        problem, self._first_sizes = _first_grid(problem, nx, nt, comm)
        assert problem.tolerance is not None
        self._problem, self._tolerance, self._nx, self._nt = problem, problem.tolerance, nx, nt
        self._comm, self._options, self._keeping_for = comm, Options(prefix), keeping_for
        self._limit = time_limit(self._options)
        self._trials = Trials(problem, comm, self._limit)
        self._dimension = len(problem.domain)

    def run(self) -> Attempt:
        sizes, best = self._first_sizes, None
        self._fitting_options(sizes)  # a slip in the options must not wait for the search
        if self._limit is not None:  # there must be a result, whenever the time runs out
            best = self._attempt(sizes, Trials(self._problem, self._comm, None))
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
        """Of nx and nt. The work is least if each part of the error is in proportion to the
        number of its directions over its order."""
        parts, is_free = (estimate.space, estimate.time), (self._nx is None, self._nt is None)
        weights = (self._dimension / estimate.space.order, 1 / estimate.time.order)
        fixed = estimate.solver + sum(
            p.error for p, free in zip(parts, is_free, strict=True) if not free
        )
        # If the fixed part alone is too large, the free one need only be small beside it.
        budget = _AIM * (self._tolerance - fixed) if fixed < self._tolerance else 0.3 * fixed
        free_weight = sum(w for w, free in zip(weights, is_free, strict=True) if free)

        def of(part: Part, weight: float, free: bool) -> float:
            excess = part.error / (budget * weight / free_weight) if free else 0
            return max(excess ** (1 / part.order), 1.1) if excess > 1 else 1.0

        space, time = map(of, parts, weights, is_free)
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
            require_memory(method, self._comm, self._keeping_for(method))

    def _attempt(self, sizes: Sizes, trials: Trials) -> Attempt:
        with self._options.defaults(self._fitting_options(sizes)):
            method = driver.plan(self._problem, sizes, self._comm, self._options.prefix)
            left = trials.seconds_left()
            method = replace(method, time_limit=None if left == math.inf else max(left, 1e-9))
            record = driver.run(method, self._comm, self._keeping_for(method))
        estimate = estimate_of(record, trials)
        self._trials.decay = trials.decay
        return Attempt(record, estimate)
