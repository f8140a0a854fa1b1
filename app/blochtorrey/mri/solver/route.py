"""A protocol's signals with one unknown for each point: extrapolated, on grids that double."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from blochtorrey.accuracy.estimate import Estimate
from blochtorrey.accuracy.extrapolation import Direction, extrapolated
from blochtorrey.accuracy.refinement import Attempt
from blochtorrey.model.problem import data_of
from blochtorrey.model.sizes import Sizes
from blochtorrey.mri.distinct_measurements import MeasurementPlan, plan_for
from blochtorrey.mri.job import FAINT, Found, Job
from blochtorrey.mri.solver.scan import Scan, Scanner
from blochtorrey.parallel.teams import Teams
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.plan.planner import DEFAULT_RTOL

_ROWS = 32


def plan_of(job: Job, rows: np.ndarray) -> MeasurementPlan:
    """The distinct measurements of some `rows`."""
    problem, wraps = job.problem, [faces[0].wraps for faces in data_of(job.problem).boundary.faces]
    half_widths = np.where(wraps, np.inf, np.ptp(problem.domain, axis=1) / 2)
    if problem.extruded:
        half_widths = np.pad(half_widths, (0, 3 - len(wraps)), constant_values=np.inf)
    error = _rtol(job) * (1 if job.tolerance else 10)
    return plan_for(list(job.protocol.rows(rows)), half_widths, error)


def _rtol(job: Job) -> float:
    tolerance = job.tolerance
    return DEFAULT_RTOL if tolerance is None else min(max(0.1 * FAINT * tolerance, 1e-13), 1e-6)


class PointsRoute:
    """The `Route` of `job` that solves the whole grid for each of its distinct measurements."""

    refines_time = True

    def __init__(self, job: Job, space: Direction, time: Direction, teams: Teams) -> None:
        self._job, self._space, self._time = job, space, time
        self._scanner = Scanner(
            job.problem, teams, job.options, job.clock, _rtol(job), job.keeps_maps
        )
        self.probes = self.rows_at_once = max(_ROWS, 2 * job.comm.size)
        every_row = np.arange(len(job.protocol))
        # Many strengths along a few directions take few solves.
        if job.protocol.series.max() < self.probes >= len(plan_of(job, every_row).solves):
            self.probes = len(every_row)
        self._scans: dict[Sizes, Scan] = {}
        self._outcomes: list[Outcome] = []

    def begin(self, rows: np.ndarray) -> Sizes:
        self._rows, self._plan, self._scans = rows, plan_of(self._job, rows), {}
        return Sizes(self._space.counts, *self._time.counts)

    def estimate(self, sizes: Sizes) -> Estimate:
        return self.attempt(sizes).estimate

    def attempt(self, sizes: Sizes) -> Attempt[None]:
        shape = self._scan(sizes).values.shape

        def scales(values: np.ndarray) -> np.ndarray:
            return self._job.scales(self._rows, values.reshape(shape)).repeat(shape[1])

        ways = self._directions(sizes)
        _, estimate = extrapolated(lambda each: self._scan(each).values.ravel(), scales, *ways)
        return Attempt(sizes, None, estimate)

    def grown(self, sizes: Sizes, in_space: Sequence[float], in_time: float) -> Sizes:
        """Doubled, so that the grids before serve the next estimate too."""
        times = [2 if factor > 1 else 1 for factor in (max(in_space), in_time)]
        return Sizes(self._directions(sizes)[0].scaled(times[0]), sizes.nt * times[1])

    def out_of_reach(self, sizes: Sizes) -> str:
        return self._job.out_of_reach(sizes)

    def found(self, sizes: Sizes) -> Found:
        space, time = self._directions(sizes)

        def in_time(of_scan: Callable[[Scan], Any]) -> np.ndarray:
            def at(factor: float) -> np.ndarray:
                return of_scan(self._scan(Sizes(sizes.nx, *time.scaled(factor))))

            return at(1) + time.correction(at)

        values = in_time(lambda scan: scan.values)
        in_space = space.correction(lambda x: self._scan(Sizes(space.scaled(x), sizes.nt)).values)
        corrections = np.nan_to_num(in_space)
        maps = in_time(lambda scan: scan.maps)[: len(self._rows)] if self._job.keeps_maps else None
        self._last = self._scan(sizes)
        return Found(values + corrections, corrections, maps, self._last.solves)

    def report(self, sizes: Sizes) -> tuple[list[Outcome], tuple[str, str], dict[str, object]]:
        windows = max((outcome.windows for outcome in self._last.outcomes), default=0)
        return (
            self._outcomes,
            self._last.solver_names,
            {"windows": windows, "space_functions": None},
        )

    def _directions(self, sizes: Sizes) -> tuple[Direction, Direction]:
        return replace(self._space, counts=sizes.nx), replace(self._time, counts=(sizes.nt,))

    def _scan(self, sizes: Sizes) -> Scan:
        if sizes not in self._scans:
            self._scans[sizes] = self._scanner.scan(self._plan, sizes)
            self._outcomes += self._scans[sizes].outcomes
        return self._scans[sizes]
