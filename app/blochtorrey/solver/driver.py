"""From a problem on a given grid to the record of its solve."""

import math
import shlex
from contextlib import nullcontext

import numpy as np

from blochtorrey.errors import NotConvergedError
from blochtorrey.model.problem import Problem
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime import memory, progress, stop_signals
from blochtorrey.runtime.clock import TIME_LIMIT, Clock
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm, one_blas_thread
from blochtorrey.solver.diagnostics import Adviser
from blochtorrey.solver.plan.method import Method, choose_method
from blochtorrey.solver.refinement import require_memory
from blochtorrey.solver.report import report_of
from blochtorrey.solver.run import Run
from blochtorrey.solver.snapshots import Snapshots
from blochtorrey.solver.solution import Record

EVERY_LEVEL = Snapshots()


def plan(problem: Problem, sizes: Sizes, comm: Comm, prefix: str = "") -> Method:
    """The method for the options that are in the database now. Collective."""
    options = Options(prefix)
    options.check_viewer_files(comm)
    may_fit_window = (
        not options.given().keys().isdisjoint(("window", "time_basis", "checkpoint", "restart"))
    )
    available = memory.available_per_rank(comm) if may_fit_window else math.inf
    return choose_method(problem, sizes, options, comm.size, available)


def run(
    method: Method, comm: Comm, snapshots: Snapshots = EVERY_LEVEL, adviser: Adviser | None = None
) -> Record:
    """Collective. A NotConvergedError carries the report of the run as far as it went."""
    require_memory(method, comm, snapshots)
    # A trial ends at a signal that its own run has been told to mind.
    minds_signals = method.checkpoint is not None or method.is_trial
    clock, begun = Clock(comm, method.time_limit, minds_signals, method.is_trial), None
    signals = nullcontext() if method.checkpoint is None else stop_signals.noted()
    bar = progress.shown(clock.progress, comm.rank == 0)
    with one_blas_thread(), signals, bar:
        try:
            _check_factoring_time(method)
            with clock.stage("setup"):
                begun = Run(method, comm, clock, snapshots, adviser)
            begun.solve()
        except NotConvergedError as failure:
            verdict = {"converged": False, "reason": failure.reason, "message": str(failure)}
            failure.report = report_of(method, comm, clock, begun) | verdict
            raise
    assert begun.main is not None
    outcome, is_stepped = begun.main.outcome, method.main.window == 1 < method.main.levels
    diagnostics = {"residual_history": np.array([] if is_stepped else outcome.history)}
    if begun.diagnostics.errors is not None:
        diagnostics |= begun.diagnostics.errors.diagnostics()
    words = (word for name, value in method.options.items() for word in (f"-{name}", value) if word)
    return Record(
        problem=method.problem,
        mesh=method.mesh,
        comm=comm,
        levels=begun.diagnostics.store,
        report=report_of(method, comm, clock, begun),
        diagnostics=diagnostics,
        integral=begun.diagnostics.kept_integrals(),
        iteration_cost=outcome.iteration_cost,
        peak=begun.diagnostics.peak,
        rtol=method.main.rtol,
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
