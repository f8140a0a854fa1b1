"""The signals of a protocol, with what is known of their error.

A few rows choose the grid. The others are then solved on it, some at a time, so that a run which
is stopped has something to show.
"""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from blochtorrey.accuracy.answer import NOT_MET, on_any_grid
from blochtorrey.accuracy.estimate import Contribution, Estimate
from blochtorrey.accuracy.refinement import Attempt, Refinement, default_tolerance
from blochtorrey.discrete.low_rank_data import NotLowRank
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.model.pinning import interpolation_notes
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.model.sizes import Sizes
from blochtorrey.mri.accuracy import first_grid
from blochtorrey.mri.acquisition.protocol import Protocol
from blochtorrey.mri.job import Held, Job, Route
from blochtorrey.mri.reduced.route import ReducedRoute
from blochtorrey.mri.solver.method import require_known_options
from blochtorrey.mri.solver.route import PointsRoute, plan_of
from blochtorrey.numerics.chunks import spans
from blochtorrey.parallel.teams import Teams
from blochtorrey.runtime.clock import STOPS, Clock, Deadline
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import MPI, on_root
from blochtorrey.runtime.process import MEGABYTE, peak_bytes
from blochtorrey.runtime.progress import Progress
from blochtorrey.solver.plan.method import time_limit
from blochtorrey.solver.plan.petsc_options import solver_options
from blochtorrey.solver.plan.reduction import SPACE_BASES

_UNKNOWN = Estimate(Contribution(math.nan, 2), Contribution(math.nan, 2))
_FEW_SOLVES = 16  # on a given grid or in a plain box, below which a basis doesn't pay
_OF_EITHER_ROUTE = ("space_basis", "pc_bilateral_basis", "level_")


class Signals:
    """The complex signal of each row of `protocol`. Sizes that are None are chosen.

    Call `choose_grid` and then `solve_others`. Rows that are not solved yet hold NaN. Every method
    is collective, and tells `progress` how far it has come.

    Attributes:
        values: [row, part], ∫M at the echo over ∫M at t = 0, and then each compartment's share.
        unweighted: The size of each row's signal without its gradient.
        maps: [row, x, y, z], if they are kept.
    """

    def __init__(
        self,
        problem: Problem,
        protocol: Protocol,
        nx: Any,
        nt: Any,
        teams: Teams,
        options: Options,
        keeps_maps: bool,
        progress: Progress,
    ) -> None:
        self._began, self._teams, self._progress = time.perf_counter(), teams, progress
        comm, limit = teams.comm, time_limit(options)
        self._deadline = Deadline(comm, limit)
        given = Sizes.checked(problem, 2 if nx is None else nx, 2 if nt is None else nt)
        nx, nt = None if nx is None else given.nx, None if nt is None else given.nt
        tolerance = problem.tolerance
        if tolerance is None and None in (nx, nt):
            tolerance = default_tolerance(problem)
        estimates = options.flag("estimate_error") or tolerance is not None
        problem = _until_echo(problem, max(each.echo for each in protocol.waveforms))
        if estimates:
            problem = on_any_grid(problem, None if nx is None else Mesh(problem, given))
        clock = Clock(comm, limit, stops_on_signals=True)
        rtol = require_known_options(problem, options)
        self._job = Job(
            problem, protocol, nx, nt, tolerance, rtol, estimates, keeps_maps, comm, options, clock
        )
        parts = 1 + len(data_of(problem).compartments)
        self.values = np.full((len(protocol), parts), np.nan, complex)
        self.unweighted, self._changes = np.full((2, len(protocol)), np.nan)
        self.maps: np.ndarray | None = None
        self._notes: list[str] = []
        self._attempt: Attempt[None] = Attempt(given, None, _UNKNOWN)
        self._probes, self._solves, self._of_steps = np.zeros(0, int), 0, 0.0
        self._stop: NotConvergedError | None = None

    @property
    def is_solved(self) -> np.ndarray:
        return ~np.isnan(self.unweighted)

    @property
    def sizes(self) -> Sizes:
        return self._attempt.sizes

    def seconds_left(self) -> float:
        """Until the time limit, and 0 once that or a signal has stopped the run."""
        return 0.0 if self._job.clock.is_expired() else self._deadline.seconds_left()

    def choose_grid(self) -> None:
        """Chooses the route and the grid by a few rows, and solves those."""
        job = self._job
        self._space = on_root(job.comm, lambda: first_grid.in_space(job))
        self._time = first_grid.in_time(job.problem.alpha, job.reversed, job.nt)
        basis = job.options.choice("space_basis", SPACE_BASES, "auto")
        if basis == "reduced" and job.keeps_maps:
            label = job.options.label("space_basis")
            raise InputError(f"{label} reduced gives no maps; use auto or points")
        is_tried = basis == "reduced" or (basis == "auto" and _basis_may_pay(job))
        if job.once("is reduced", lambda: is_tried):
            try:
                self._take(ReducedRoute(job, self._space, self._time, basis == "reduced"))
                return
            except NotLowRank as reason:
                self._notes.append(f"space was not reduced: {reason}")
                if job.held is not None:
                    job.held.choices["is reduced"] = False
        self._take(PointsRoute(job, self._space, self._time, self._teams))

    def first_nx(self) -> tuple[int, ...]:
        """The grid that a search would begin with."""
        return on_root(self._job.comm, lambda: first_grid.in_space(self._job)).counts

    def solve_held(self, held: Held) -> None:
        """Solves all rows on the given nx, whatever its error, with the choices that are `held`."""
        self._job = replace(self._job, tolerance=held.tolerance, held=held)
        self.choose_grid()
        self._solve_remaining()

    @property
    def is_reduced(self) -> bool:
        return isinstance(self._route, ReducedRoute)

    def grid_warnings(self) -> list[str]:
        """What the chosen grid can't resolve."""
        job, nx = self._job, self.sizes.nx
        of_data = on_root(job.comm, lambda: first_grid.data_warnings(job.problem, nx))
        return first_grid.phase_warnings(job, nx) + of_data

    def solve_others(self) -> None:
        """Solves the remaining rows, unless the time limit or a signal stops that first."""
        try:
            self._solve_remaining()
            # The rows that extrapolation moves most should have been among those that chose.
            tolerance = self._job.tolerance or math.inf
            while self._estimate.total > tolerance and not self._attempt.obstacle:
                worst = np.argsort(self._changes)[-self._route.probes // 8 :]
                self._search(np.union1d(self._probes, worst), self.sizes)
                self._solve_remaining()
        except NotConvergedError as error:
            if error.reason not in STOPS:
                raise
            self._stop = error
        except NotLowRank as reason:  # on a finer grid
            self._attempt = replace(self._attempt, obstacle=f"space can't be reduced: {reason}")

    def _take(self, route: Route) -> None:
        self._route, job = route, self._job
        self._search(job.protocol.probes(route.probes, len(job.problem.domain)), None)

    def _search(self, probes: np.ndarray, before: Sizes | None) -> None:
        """Refines for some rows, from the sizes of the search `before` if there was one."""
        job, route = self._job, self._route
        self._progress.begin("solving" if len(probes) == len(job.protocol) else "choosing the grid")
        first = route.begin(probes)
        if job.held is not None:
            attempt = Attempt(first, None, _UNKNOWN)
        elif job.tolerance is not None:
            free = (job.nx is None, job.nt is None and route.refines_time)
            refinement = Refinement(job.tolerance, free, self._deadline, self._progress)
            attempt = refinement.run(route, before or first)
        else:
            attempt = route.attempt(first) if job.estimates else Attempt(first, None, _UNKNOWN)
        self._attempt, self._probes = attempt, probes
        if attempt.sizes != before:
            self.values[...] = self.unweighted[...] = self._changes[...] = np.nan
            self.maps, self._solves = None, 0
        self._keep(probes)

    def _solve_remaining(self) -> None:
        protocol, rows = self._job.protocol, np.flatnonzero(~self.is_solved)
        rows = rows[np.lexsort((protocol.series[rows], protocol.which[rows]))]
        self._progress.begin(f"solving {len(protocol):,} rows at {self.sizes}")
        for part in spans(len(rows), self._route.rows_at_once):
            self._job.clock.check()
            self._route.begin(rows[part])
            self._keep(rows[part])
            self._progress.done = part.stop / len(rows)

    def _keep(self, rows: np.ndarray) -> None:
        """Takes the route's present `rows` into the results."""
        job, found, own = self._job, self._route.found(self.sizes), slice(len(rows))
        self.values[rows], self._solves = found.values[own], self._solves + found.solves
        self._of_steps = found.of_steps
        self.unweighted[rows] = job.unweighted(rows, found.values)[:, 0]
        self._changes[rows] = (np.abs(found.corrections) / job.scales(rows, found.values))[own, 0]
        if found.maps is not None:
            if self.maps is None:
                self.maps = np.full((len(job.protocol), *found.maps.shape[1:]), np.nan, complex)
            self.maps[rows] = found.maps

    @property
    def _excess(self) -> float:
        """How much more extrapolation has moved any row than those that the error is known of."""
        known = self._changes[self._probes].max()
        return float(np.nanmax(self._changes) / known) if known > 1e-10 else 1.0

    @property
    def _estimate(self) -> Estimate:
        estimate = self._attempt.estimate
        error = min(estimate.space.error * self._excess, 1.0)
        in_time = replace(estimate.time, error=max(estimate.time.error, self._of_steps))
        return replace(estimate, space=replace(estimate.space, error=error), time=in_time)

    @property
    def axes(self) -> tuple[np.ndarray, ...]:
        return tuple(axis.points for axis in Mesh(self._job.problem, self.sizes).axes)

    def report(self) -> dict[str, Any]:
        """The run's, in which the solver's figures are the worst of any system on any grid."""
        job, sizes, estimate, comm = self._job, self.sizes, self._estimate, self._job.comm
        outcomes, (ksp_type, pc_type), own = self._route.report(sizes)
        errors = {"": estimate.total, "_space": estimate.space.error, "_time": estimate.time.error}
        errors["_basis"] = estimate.solver if own["space_functions"] and job.estimates else math.nan
        notes = [*self._notes, *interpolation_notes(job.problem, sizes)]
        return {
            "converged": True,
            "reason": outcomes[-1].reason if outcomes else "NOT_RUN",
            "iterations": max((outcome.most_iterations for outcome in outcomes), default=0),
            "residual": max((outcome.residual for outcome in outcomes), default=0.0),
            "nx": list(sizes.nx),
            "nt": sizes.nt,
            **own,
            "ranks": comm.size,
            "ksp_type": outcomes[-1].ksp_type if outcomes else ksp_type,
            "pc_type": pc_type,
            "peak_memory_mb": comm.allreduce(peak_bytes() / MEGABYTE, MPI.MAX),
            **{f"error_estimate{part}": None if math.isnan(e) else e for part, e in errors.items()},
            "warnings": [],
            "solves": self._solves,
            "tolerance": job.tolerance,
            "seconds": {"total": comm.allreduce(time.perf_counter() - self._began, MPI.MAX)},
            "note": "; ".join(notes) or None,
            "partial": not self.is_solved.all(),
            **self._verdict(),
        }

    def _verdict(self) -> dict[str, Any]:
        """The report's fields for a run that was stopped, or that missed its tolerance."""
        job, obstacle, done = self._job, self._attempt.obstacle, int(self.is_solved.sum())
        if self._stop is not None and done < len(job.protocol):
            message = (
                f"{self._stop}; the result is partial, with {done:,} of {len(job.protocol):,} rows"
            )
            return {"converged": False, "reason": self._stop.reason, "message": message}
        if not (obstacle := obstacle or str(self._stop or "")):
            return {}
        missed = (
            f"the error is about {self._estimate.total:.1e}, above {job.tolerance:g}; {obstacle}"
        )
        if job.problem.tolerance:
            return {"converged": False, "reason": NOT_MET, "message": missed}
        if obstacle.startswith("the given"):
            return {}
        return {"warnings": [f"{missed}; give a tolerance to go on, or to accept less"]}


def _basis_may_pay(job: Job) -> bool:
    """Not for maps, nor if the options say how the grid's systems are to be solved."""
    given = solver_options(job.options).items()
    if job.keeps_maps or any(v != "auto" and not k.startswith(_OF_EITHER_ROUTE) for k, v in given):
        return False
    if job.nt is None and not data_of(job.problem).is_homogeneous:
        return True
    if job.protocol.series.max() >= 4 * _FEW_SOLVES:
        return True
    return len(plan_of(job, np.arange(len(job.protocol))).solves) >= _FEW_SOLVES


def _until_echo(problem: Problem, echo: float) -> Problem:
    """`problem` with t_final at the echo, less its keys about levels, which the sequence sets."""
    unused: dict[str, Any] = dict.fromkeys(
        ("times", "breaks", "grading", "time_mesh", "exact", "probes", "error_norm")
    )
    return replace(problem, t_final=echo, space_mesh=problem.space_mesh or "fitted", **unused)
