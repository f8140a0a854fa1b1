"""A solution with what is known of its error: the one route behind `solve` and its command."""

import time
from dataclasses import replace
from typing import Any

from blochtorrey.accuracy import advice
from blochtorrey.accuracy.estimate import Estimate, estimate_of
from blochtorrey.accuracy.first_grid import with_meshes
from blochtorrey.accuracy.tolerance import SnapshotsFor, to_tolerance
from blochtorrey.accuracy.trials import Trials
from blochtorrey.checks import AXIS_NAMES
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.expression.tree import COORDINATES, has_point_test
from blochtorrey.model.pinning import interpolation_notes, pinned
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime import progress
from blochtorrey.runtime.clock import Deadline
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm
from blochtorrey.solver import driver
from blochtorrey.solver.snapshots import Snapshots
from blochtorrey.solver.solution import Record

NOT_MET = "TOLERANCE_NOT_MET"
_NOTABLE = 0.05  # of u, for a layer or for noise to get a warning


def answer(
    problem: Problem,
    nx: Any,
    nt: Any,
    comm: Comm,
    prefix: str = "",
    snapshots_for: SnapshotsFor = lambda method: Snapshots(),
    estimates: bool = False,
) -> Record:
    """Solves `problem`, with an error estimate or to its tolerance if asked. Collective.

    With a tolerance, `nx` and `nt` may be None, and a result that misses it is returned all the
    same, with a report that says so. `estimates` is the default of -estimate_error.
    """
    options = Options(prefix)
    if options.has("estimate_error"):
        estimates = options.flag("estimate_error")
    if problem.tolerance is not None:
        return _to_tolerance(problem, nx, nt, comm, options, snapshots_for)
    method = driver.plan(problem, Sizes.checked(problem, nx, nt), comm, prefix)
    record = driver.run(method, comm, snapshots_for(method), advice)
    for text in interpolation_notes(problem, method.mesh.sizes):
        record = record.with_note(text)
    if not estimates:
        return record
    limit, began = method.time_limit, time.perf_counter()
    deadline = Deadline(comm, None if limit is None else limit - record.report["seconds"]["total"])
    try:
        with progress.shown(progress.Progress("estimating the error"), comm.rank == 0):
            estimate = estimate_of(
                record, Trials(on_any_grid(problem, record.mesh), comm, deadline)
            )
    except (InputError, NotConvergedError) as error:
        return record.with_note(f"there is no error estimate: {error}")
    return _with_estimate(record, estimate, comm.bcast(time.perf_counter() - began))


def on_any_grid(problem: Problem, mesh: Mesh | None) -> Problem:
    """`problem` with its data pinned, so that they mean on other grids what they do on `mesh`."""
    data = data_of(problem)
    for field in data.every("initial", "source", "reaction"):
        if field.formula is not None and has_point_test(field.formula.tree, COORDINATES):
            raise InputError(
                f"{field.key} tests for a single point, which depends on the grid; use delta"
            )
    if mesh is None:
        return pinned(problem, None, None)
    return pinned(problem, mesh.sizes, mesh.timeline.main.levels.times)


def _to_tolerance(
    problem: Problem, nx: Any, nt: Any, comm: Comm, options: Options, snapshots_for: SnapshotsFor
) -> Record:
    for name in ("checkpoint", "restart"):
        if options.has(name):
            raise InputError(
                f"{options.label(name)} needs a fixed grid, which a tolerance is not; "
                "give the meshes and sizes in its place"
            )
    given = Sizes.checked(problem, 2 if nx is None else nx, 2 if nt is None else nt)
    fixed = (None if nx is None else given.nx, None if nt is None else given.nt)
    began, chosen = time.perf_counter(), with_meshes(problem)
    chosen = on_any_grid(chosen, None if None in fixed else Mesh(chosen, given))
    attempt = to_tolerance(chosen, *fixed, comm, options, snapshots_for)
    record, error = attempt.result, attempt.estimate.total
    seconds = comm.bcast(time.perf_counter() - began) - record.report["seconds"]["total"]
    record = _with_estimate(record, attempt.estimate, seconds).with_note(_choices(problem, record))
    for text in interpolation_notes(chosen, record.mesh.sizes):
        record = record.with_note(text)
    if not attempt.obstacle:
        return record
    message = f"the error is about {error:.1e}, above the tolerance {problem.tolerance:g}"
    if error <= (problem.tolerance or 0):
        message = "the grid does not resolve the problem"
    verdict = {"converged": False, "reason": NOT_MET, "message": f"{message}; {attempt.obstacle}"}
    return replace(record, report=record.report | verdict)


def _choices(asked: Problem, record: Record) -> str:
    """A note with the options that repeat the run that the tolerance chose."""
    problem, sizes = record.problem, record.mesh.sizes
    words = [f"-nx {','.join(map(str, sizes.nx))} -nt {sizes.nt}"]
    words.append(f"-space_mesh {problem.space_mesh} -time_mesh {problem.time_mesh}")
    if problem.grading is not None:
        words.append(f"-grading {problem.grading!r}")
    if problem.breaks != asked.breaks:
        words.append(f"-breaks {','.join(map(repr, problem.breaks or ()))}")
    return f"for the tolerance {asked.tolerance:g}: {' '.join(words)} {record.options}".strip()


def _with_estimate(record: Record, estimate: Estimate, seconds: float) -> Record:
    fields = {
        "error_estimate": estimate.total,
        "error_estimate_space": estimate.space.error,
        "error_estimate_time": estimate.time.error,
        "estimate_seconds": seconds,
    }
    warnings, jump = record.report["warnings"], estimate.jump
    if jump is not None and jump.is_layer and jump.size > _NOTABLE and not warnings:
        along = " and ".join(AXIS_NAMES[axis] for axis in jump.axes)
        warnings = [
            f"u has a layer or peak near {jump.where} that is thinner than the grid's spacing "
            f"along {along}, so it may be far off there; raise nx, or give a tolerance"
        ]
    if estimate.noise > _NOTABLE:
        warnings = [
            *warnings,
            "the reaction multiplies round-off until it changes u, so the result is not reliable; "
            "u rests in an unstable state, which at beta = 2 is followed only if that state is 0",
        ]
    return replace(record, report=record.report | fields | {"warnings": warnings})
