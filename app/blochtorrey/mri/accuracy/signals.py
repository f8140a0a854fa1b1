"""The signals of some measurements, with what is known of their error."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from blochtorrey.accuracy.answer import NOT_MET, on_any_grid
from blochtorrey.accuracy.estimate import Contribution, Estimate
from blochtorrey.accuracy.refinement import Attempt, Refinement
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.model.pinning import interpolation_notes
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.model.sizes import Sizes
from blochtorrey.mri.accuracy import first_grid
from blochtorrey.mri.accuracy.search import FAINT, SignalQuantity
from blochtorrey.mri.acquisition.waveform import Measurement
from blochtorrey.mri.distinct_measurements import plan_for
from blochtorrey.mri.input_checks import require_suitable
from blochtorrey.mri.solver.scan import Scan, Scanner
from blochtorrey.parallel.teams import Teams
from blochtorrey.runtime.clock import Deadline
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import MPI, Comm, on_root
from blochtorrey.runtime.process import MEGABYTE, peak_bytes
from blochtorrey.runtime.progress import Progress
from blochtorrey.solver.plan.method import time_limit
from blochtorrey.solver.plan.planner import DEFAULT_RTOL

_IN_A_BOX, _IN_A_REGION = 1e-4, 1e-3  # the tolerances where none is given
# Points times levels of one measurement, unasked and for a tolerance that was given.
_MOST_UNASKED, _MOST_ASKED = 4e7, 2e10
_UNKNOWN = Estimate(Contribution(math.nan, 2), Contribution(math.nan, 2))


@dataclass(frozen=True)
class Signals:
    """The complex signal of each measurement, with the report of how it was found."""

    values: np.ndarray  # ∫M at the echo over ∫M at t = 0
    unweighted: np.ndarray  # the same with no gradient
    shares: np.ndarray  # of the values, by the compartment in which spins start
    axes: tuple[np.ndarray, ...]
    maps: np.ndarray | None  # [measurement, x, y, z]
    report: dict[str, Any]


def signals(
    problem: Problem,
    measurements: Sequence[Measurement],
    nx: Any,
    nt: Any,
    comm: Comm,
    prefix: str = "",
    keeps_maps: bool = False,
) -> Signals:
    """Solves for the measurements' signals, choosing any size that is None. Collective.

    A result that misses its tolerance is returned all the same, with a report that says so.
    """
    began, options, warnings = time.perf_counter(), Options(prefix), require_suitable(problem)
    deadline = Deadline(comm, time_limit(options))
    given = Sizes.checked(problem, 2 if nx is None else nx, 2 if nt is None else nt)
    nx, nt = None if nx is None else given.nx, None if nt is None else given.nt
    asked = tolerance = problem.tolerance
    if asked is None and None in (nx, nt):
        tolerance = _IN_A_BOX if data_of(problem).partition is None else _IN_A_REGION
    estimates = options.flag("estimate_error") or tolerance is not None
    problem = _until_echo(problem, max(each.waveform.echo for each in measurements))
    if estimates:
        problem = on_any_grid(problem, None if nx is None else Mesh(problem, given))
    rtol = DEFAULT_RTOL if tolerance is None else min(max(0.1 * FAINT * tolerance, 1e-13), 1e-6)
    plan = plan_for(measurements, _half_widths(problem), rtol if tolerance else 10 * rtol)
    turns = first_grid.phase_ranges(problem, plan.solves)
    which = len(measurements) + np.array([plan.waveforms.index(m.waveform) for m in measurements])
    scans, parts = dict[Sizes, Scan](), 1 + len(data_of(problem).compartments)

    def scan_at(sizes: Sizes) -> Scan:
        if sizes not in scans:
            scans[sizes] = scanner.scan(sizes)
        return scans[sizes]

    def extrapolated_in_time(sizes: Sizes, quantity: Callable[[Scan], Any]) -> np.ndarray:
        if not steps.is_extrapolated:
            return quantity(scan_at(sizes))
        return steps.limit(
            quantity(scan_at(sizes)), quantity(scan_at(Sizes(sizes.nx, sizes.nt // 2)))
        )

    def scales(values: np.ndarray) -> np.ndarray:
        whole = np.abs(values[::parts])
        floors = FAINT * np.append(whole[which], whole[len(measurements) :])
        return np.repeat(np.maximum(whole, np.maximum(floors, 1e-300)), parts)

    with Teams(comm) as teams:
        scanner = Scanner(problem, plan, teams, options, rtol, keeps_maps)
        space = on_root(comm, lambda: first_grid.in_space(problem, turns, nx, keeps_maps))
        steps = first_grid.in_time(problem.alpha, list(scanner.reversed.values()), nt)
        first, most = Sizes(space.counts, *steps.counts), _MOST_ASKED if asked else _MOST_UNASKED
        quantity = SignalQuantity(lambda at: scan_at(at).values.ravel(), scales, space, steps, most)
        try:
            _require_spins(scan_at(first).values, first)
            if tolerance is not None:
                free, bar = (nx is None, nt is None), Progress("meeting the tolerance")
                found = Refinement(tolerance, free, deadline, bar).run(quantity, first)
            elif estimates:
                found = quantity.attempt(first)
            else:
                found = Attempt(first, extrapolated_in_time(first, lambda s: s.values), _UNKNOWN)
            maps = extrapolated_in_time(found.sizes, lambda scan: scan.maps) if keeps_maps else None
        except NotConvergedError as failure:
            failure.report = {"converged": False, "reason": failure.reason, "message": str(failure)}
            raise
    scan = scans[found.sizes]
    warnings += first_grid.phase_warnings(turns, found.sizes.nx)
    warnings += on_root(comm, lambda: first_grid.data_warnings(problem, found.sizes.nx))
    report = _report(found, scan, list(scans.values()), comm) | {"warnings": warnings}
    seconds = {"total": comm.allreduce(time.perf_counter() - began, MPI.MAX)}
    report |= {"solves": len(scanner.jobs), "tolerance": tolerance, "seconds": seconds}
    report["note"] = "; ".join(interpolation_notes(problem, found.sizes)) or None
    if found.obstacle:
        missed = (
            f"the error is about {found.estimate.total:.1e}, above {tolerance:g}; {found.obstacle}"
        )
        if asked:
            report |= {"converged": False, "reason": NOT_MET, "message": missed}
        elif not found.obstacle.startswith("the given"):
            warnings.append(f"{missed}; give a tolerance to go on, or to accept less")
    axes = tuple(axis.points for axis in Mesh(problem, found.sizes).axes)
    maps = None if maps is None else maps[: len(measurements)]
    values, own = found.result.reshape(-1, parts), slice(len(measurements))
    return Signals(values[own, 0], np.abs(values[which, 0]), values[own, 1:], axes, maps, report)


def _until_echo(problem: Problem, echo: float) -> Problem:
    """`problem` with t_final at the echo, less its keys about levels, which the sequence sets."""
    unused: dict[str, Any] = dict.fromkeys(
        ("times", "breaks", "grading", "time_mesh", "exact", "probes", "error_norm")
    )
    return replace(problem, t_final=echo, space_mesh=problem.space_mesh or "fitted", **unused)


def _half_widths(problem: Problem) -> np.ndarray:
    """Half the box's width along each axis, or ∞ along a periodic one."""
    wraps = [faces[0].wraps for faces in data_of(problem).boundary.faces]
    return np.where(wraps, np.inf, np.ptp(problem.domain, axis=1) / 2)


def _require_spins(values: np.ndarray, sizes: Sizes) -> None:
    if np.isnan(values).any():
        raise InputError(
            f"no spins lie on the grid at {sizes}; check that initial is not 0, and that a region "
            "lies in the domain and has the same unit"
        )


def _report(
    found: Attempt[np.ndarray], scan: Scan, scans: list[Scan], comm: Comm
) -> dict[str, Any]:
    """The run's report, in which the solver's figures are the worst of any system on any grid."""
    outcomes = [outcome for each in scans for outcome in each.outcomes]
    estimate = found.estimate
    errors = {"": estimate.total, "_space": estimate.space.error, "_time": estimate.time.error}
    return {
        "converged": True,
        "reason": outcomes[-1].reason if outcomes else "NOT_RUN",
        "iterations": max((outcome.most_iterations for outcome in outcomes), default=0),
        "residual": max((outcome.residual for outcome in outcomes), default=0.0),
        "windows": max((outcome.windows for outcome in scan.outcomes), default=0),
        "nx": list(found.sizes.nx),
        "nt": found.sizes.nt,
        "ranks": comm.size,
        "ksp_type": outcomes[-1].ksp_type if outcomes else scan.solver_names[0],
        "pc_type": scan.solver_names[1],
        "peak_memory_mb": comm.allreduce(peak_bytes() / MEGABYTE, MPI.MAX),
        **{f"error_estimate{part}": None if math.isnan(e) else e for part, e in errors.items()},
    }
