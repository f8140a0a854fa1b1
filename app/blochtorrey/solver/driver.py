"""From a problem on a given grid to the record of its solve, with its report."""

import math
import shlex
from contextlib import nullcontext
from typing import Any

import numpy as np

from blochtorrey.discrete.grid import SetUps
from blochtorrey.errors import NotConvergedError
from blochtorrey.model.parameters import values_in
from blochtorrey.model.problem import Problem
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime import memory, progress, stop_signals
from blochtorrey.runtime.clock import TIME_LIMIT, Clock
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import MPI, Comm, one_blas_thread
from blochtorrey.runtime.process import MEGABYTE, peak_bytes
from blochtorrey.solver.diagnostics import Adviser
from blochtorrey.solver.march import March
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.plan.method import Method, choose_method
from blochtorrey.solver.run import Run
from blochtorrey.solver.sampled_medium import require_memory
from blochtorrey.solver.snapshots import Snapshots
from blochtorrey.solver.solution import Record

_ESTIMATE_FIELDS = (
    "error_estimate",
    "error_estimate_space",
    "error_estimate_time",
    "estimate_seconds",
)

EVERY_LEVEL = Snapshots()


def report_of(method: Method, comm: Comm, clock: Clock, run: Run | None) -> dict[str, Any]:
    """The report of `run`, which is None if it was not even set up. Collective."""
    method = method if run is None else run.method
    start = Outcome() if run is None else run.start.outcome
    march = None if run is None else run.main
    main = Outcome() if march is None else march.outcome
    errors, advice = (None, []) if run is None else (run.diagnostics.errors, run.diagnostics.advice)
    norms = errors.norms if errors is not None and errors.is_complete else None
    is_fast_l1, factorization = method.start.solver == "fast_l1", method.main.factorization
    notes = [*run.notes, _halving_note(method, march)] if run and march else []
    return {
        "converged": True,
        "reason": main.reason,
        "iterations": main.iterations,
        "start_iterations": start.most_iterations if is_fast_l1 else start.iterations,
        "newton_iterations": main.newton_iterations,
        "residual": _finite(main.residual) if main.windows else None,
        "unknowns": method.mesh.unknowns,
        "nx": list(method.mesh.sizes.nx),
        "nt": method.mesh.sizes.nt,
        "windows": main.windows,
        "time_functions": main.time_functions,
        "space_functions": main.space_functions,
        "ranks": comm.size,
        "ksp_type": main.ksp_type or method.main.krylov.ksp_type,
        "pc_type": method.main.pc_name,
        "factor_package": None if factorization is None else factorization.description,
        "seconds": clock.seconds(),
        "peak_memory_mb": comm.allreduce(peak_bytes() / MEGABYTE, MPI.MAX),
        "error_max": None if norms is None else _finite(norms[0].max()),
        "error_l2": None if norms is None else _finite(norms[1].max()),
        **dict.fromkeys(_ESTIMATE_FIELDS),
        "advice": "; ".join(advice) or None,
        "note": "; ".join(filter(None, notes)) or None,
        "probes": [],
        "parameters": values_in(method.problem.parameters),
        "warnings": [] if run is None else run.warnings,
    }


def _halving_note(method: Method, march: March) -> str | None:
    if not march.outcome.halved_after:
        return None
    tried = "all" if method.main.windows == 1 else method.main.window
    taken = "one by one" if march.window == 1 else f"as few as {march.window} at a time"
    reason = march.outcome.halved_after
    return f"{tried} levels at once ended with {reason}, so they were solved {taken}"


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def plan(problem: Problem, sizes: Sizes, comm: Comm, prefix: str = "") -> Method:
    """The method for the options that are in the database now. Collective."""
    options = Options(prefix)
    options.check_viewer_files(comm)
    may_fit_window = (
        not options.given()
        .keys()
        .isdisjoint(("window", "time_basis", "space_basis", "checkpoint", "restart"))
    )
    available = memory.available_per_rank(comm) if may_fit_window else math.inf
    return choose_method(problem, sizes, options, comm.size, available)


def run(
    method: Method,
    comm: Comm,
    snapshots: Snapshots = EVERY_LEVEL,
    adviser: Adviser | None = None,
    set_ups: SetUps | None = None,
) -> Record:
    """Solves by `method`, and returns the record. Collective.

    A NotConvergedError carries the report of the run as far as it went. Without an `adviser` the
    report has neither advice nor warnings. Solves of one problem may share their `set_ups`.
    """
    require_memory(method, comm, snapshots)
    # A trial ends at a signal that its own run has been told to mind.
    stops_on_signals = method.checkpoint is not None or method.is_trial
    clock, begun = Clock(comm, method.time_limit, stops_on_signals, method.is_trial), None
    signals = nullcontext() if method.checkpoint is None else stop_signals.noted()
    bar = progress.shown(clock.progress, comm.rank == 0)
    with one_blas_thread(), signals, bar:
        try:
            _check_factoring_time(method)
            with clock.stage("setup"):
                begun = Run(method, comm, clock, snapshots, adviser, set_ups)
            begun.solve()
        except NotConvergedError as failure:
            verdict = {"converged": False, "reason": failure.reason, "message": str(failure)}
            failure.report = report_of(method, comm, clock, begun) | verdict
            raise
    assert begun.main is not None
    method = begun.method
    outcome, is_stepped = begun.main.outcome, method.main.window == 1 < method.main.levels
    diagnostics = {"residual_history": np.array([] if is_stepped else outcome.history)}
    if begun.diagnostics.errors is not None:
        diagnostics |= begun.diagnostics.errors.diagnostics()
    series = begun.diagnostics.series.series(begun.diagnostics.integrals)
    integrals = begun.diagnostics.snapshot_integrals()
    words = (word for name, value in method.options.items() for word in (f"-{name}", value) if word)
    return Record(
        problem=method.problem,
        mesh=method.mesh,
        comm=comm,
        levels=begun.diagnostics.store,
        report=report_of(method, comm, clock, begun)
        | {"probes": series.rows(method.problem.probes)},
        series=series,
        diagnostics=diagnostics,
        integral=integrals.sum(axis=1),
        integrals=dict(zip(method.mesh.data.compartments, integrals.T, strict=False)),
        iteration_cost=outcome.iteration_cost,
        least_kappa=begun.equation.least_kappa(),
        growth=begun.equation.growth,
        peak=begun.diagnostics.peak,
        rtol=method.reduction.rtol
        if method.reduction and outcome.space_functions
        else method.main.rtol,
        options=shlex.join(words),
    )


def _check_factoring_time(method: Method) -> None:
    """A factorization can't be interrupted, so a hopeless one is not begun."""
    factorization, limit = method.main.factorization, method.time_limit
    if factorization is None or limit is None:
        return
    if (seconds := factorization.least_seconds(method.main.window)) > limit:
        raise NotConvergedError(
            f"factoring would take over {seconds:.3g} s, past the time limit of {limit:g} s",
            TIME_LIMIT,
        )
