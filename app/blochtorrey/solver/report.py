"""The report of a run, solved or not."""

import math
from typing import Any

from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.petsc import MPI, Comm
from blochtorrey.runtime.process import MEGABYTE, peak_bytes
from blochtorrey.solver.march import March
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.plan.method import Method
from blochtorrey.solver.run import Run

_ESTIMATE_FIELDS = (
    "error_estimate",
    "error_estimate_space",
    "error_estimate_time",
    "estimate_seconds",
)


def report_of(method: Method, comm: Comm, clock: Clock, run: Run | None) -> dict[str, Any]:
    """Collective. `run` is None if it was not even set up."""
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
