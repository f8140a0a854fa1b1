"""A whole run: checks, first level, main solve, errors and report."""

import math
import shlex
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from blochtorrey.discrete.grid import Grid, Sizes
from blochtorrey.discrete.right_hand_side import initial_level
from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.model.problem import Problem
from blochtorrey.runtime.clock import TIME_LIMIT, Clock
from blochtorrey.runtime.options import Options, settings_of
from blochtorrey.runtime.petsc import (
    MPI,
    failing_together,
    mpi_comm,
    one_blas_thread,
    shared_errors,
)
from blochtorrey.runtime.process import MEGABYTE, peak_bytes, release_freed_memory
from blochtorrey.solver import accuracy
from blochtorrey.solver.levels import first_level, solve_levels
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.plan import Plan, planned
from blochtorrey.solver.settings import solver_options
from blochtorrey.solver.solution import Levels, Record, Solution


def solve(
    problem: Problem,
    nx: Any,
    nt: int,
    options: Mapping[str, Any] | None = None,
    comm: Any = None,
    *,
    options_prefix: str = "",
) -> Solution:
    """Solves `problem` with `nx` intervals (one number, or one per axis) and `nt` time steps.

    Collective on `comm`. The solver reads PETSc's options database under `options_prefix`;
    `options`, named without the prefix, override it for this call alone. Raises InputError for
    what can't be used and NotConvergedError if the system was not solved, on every rank.
    """
    if not isinstance(options, Mapping | None):
        raise InputError("options must be a dict, such as {'ksp_type': 'gmres'}")
    database = Options(options_prefix)
    comm = mpi_comm(comm)
    given = settings_of(options or {}, comm)
    with failing_together(comm), database.overridden(given):
        record = run(problem, nx, nt, comm, options_prefix)
        ignored = given.keys() & set(database.unused())
    if ignored:
        warnings.warn(f"unused options: {', '.join(sorted(ignored))}", stacklevel=2)
    return Solution(record)


def run(problem: Problem, nx: Any, nt: Any, comm: Any, prefix: str = "") -> Record:
    """`solve` with the options that are in the database now."""
    options = Options(prefix)
    options.check_viewer_files(comm)
    sizes, limit = Sizes.checked(problem, nx, nt), time_limit(options)
    given = solver_options(options).items()
    recorded = shlex.join(word for name, value in given for word in (f"-{name}", value) if word)
    clock = Clock(comm, limit)
    with one_blas_thread(), planned(problem, sizes, comm.size, prefix) as plan:
        plan.check_fits(comm)
        start = main = Outcome("NOT_RUN", ksp_type=options.text("ksp_type", "bcgs"))
        levels, errors = None, None
        try:
            _check_factoring_time(plan, limit)
            with clock.stage("setup"):
                grid = Grid(problem, sizes, comm)
                initial = initial_level(grid)
                _probe(grid)
            with clock.stage("start"):
                first, start = first_level(grid, initial, plan.start, clock)
            if start.failure:
                raise NotConvergedError(start.failure, start.reason)
            known = np.concatenate([initial, first])
            if first.nbytes * sizes.nt > 32 * MEGABYTE:
                release_freed_memory()
            solved, main = solve_levels(grid, grid.main, known, plan.main, clock, clock.stage)
            levels = Levels(grid, known, solved)
            with clock.stage("errors"):
                errors = accuracy.level_errors(levels)
            if main.failure:
                raise NotConvergedError(main.failure, main.reason)
        except NotConvergedError as failure:
            failure.report = _report(plan, comm, clock, start, main, errors)
            failure.report |= {
                "converged": False,
                "reason": failure.reason,
                "message": str(failure),
            }
            raise
        is_rough = problem.time_mesh is None and accuracy.is_rough_at_start(levels)
        grid.cache.clear()
    report = _report(plan, comm, clock, start, main, errors)
    report["advice"] = accuracy.GRADED_ADVICE if is_rough else None
    report["note"] = main.note or None
    diagnostics = {"residual_history": np.array(main.history)}
    if errors is not None:
        diagnostics |= {"error_max": errors[0], "error_l2": errors[1]}
    return Record(levels, report, diagnostics, main.iteration_cost, recorded)


def time_limit(options: Options) -> float | None:
    limit = options.number("time_limit")
    if limit is not None and limit <= 0:
        raise InputError(f"{options.label('time_limit')} must be positive, not {limit:g}")
    return limit


def _check_factoring_time(plan: Plan, limit: float | None) -> None:
    """A factorization can't be interrupted, so a hopeless one is not begun."""
    if limit is not None and (seconds := plan.least_factoring_seconds()) > limit:
        raise NotConvergedError(
            f"factoring would take over {seconds:.3g} s, past the time limit of {limit:g} s",
            TIME_LIMIT,
        )


def _probe(grid: Grid) -> None:
    """Tries the data at a few levels, so that most faults show before the long part of the run."""
    numbers = np.unique(np.linspace(1, grid.sizes.nt, 3).round().astype(int))
    with shared_errors(grid.comm):
        for field in filter(None, (grid.terms.source, grid.terms.exact)):
            for number in numbers:
                field.sample(grid.patch(grid.main, [number]))


def _report(
    plan: Plan,
    comm: Any,
    clock: Clock,
    start: Outcome,
    main: Outcome,
    errors: tuple[np.ndarray, np.ndarray] | None,
) -> dict[str, Any]:
    def finite(value: float) -> float | None:
        return float(value) if math.isfinite(value) else None

    peak = peak_bytes() / MEGABYTE
    return {
        "converged": True,
        "reason": main.reason,
        "iterations": main.iterations,
        "start_iterations": start.iterations,
        "newton_iterations": main.newton_iterations,
        "residual": finite(main.residual),
        "unknowns": plan.sizes.unknowns,
        "nx": list(plan.sizes.nx),
        "nt": plan.sizes.nt,
        "ranks": comm.size,
        "ksp_type": main.ksp_type,
        "pc_type": plan.main.python_type or plan.main.pc_type,
        "factor_package": plan.factor_package,
        "seconds": clock.seconds(),
        "peak_memory_mb": comm.allreduce(peak, MPI.MAX),
        "error_max": None if errors is None else finite(errors[0].max()),
        "error_l2": None if errors is None else finite(errors[1].max()),
    }
