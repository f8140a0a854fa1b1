"""`solve -dry_run`: the method that would be used, and the memory that it needs."""

from blochtorrey.cli.request import Request
from blochtorrey.model.sizes import Sizes
from blochtorrey.output.table import listing
from blochtorrey.runtime import memory
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm
from blochtorrey.solver.plan.memory import PROCESS_BYTES, MemoryEstimate
from blochtorrey.solver.plan.method import choose_method
from blochtorrey.solver.plan.stage import Stage
from blochtorrey.solver.sampled_medium import refined_on_root


def dry_run(comm: Comm, request: Request, sizes: Sizes, ranks: int) -> str:
    """The text that describes the solve of `request` on so many `ranks`. Collective on `comm`."""
    available = memory.available_per_rank(comm)
    # Another number of ranks will run elsewhere, so the memory here must not choose their window.
    usable = available if ranks == comm.size else float("inf")
    method = refined_on_root(choose_method(request.problem, sizes, Options(), ranks, usable), comm)
    estimate, stages = (
        MemoryEstimate(request.problem, method.mesh, ranks),
        method.first_stages,
    )
    needed = estimate.bytes(stages) + PROCESS_BYTES
    is_too_large = ranks == comm.size and needed - PROCESS_BYTES > available
    main, is_reduced = stages[-1], method.reduction is not None
    levels, level_solver = (
        main.space_functions or (main.compressed or main).window,
        main.level_solver,
    )
    lines = {
        "unknowns": f"{method.mesh.unknowns:,}",
        "ranks": f"{ranks} ({' x '.join(map(str, estimate.parts))})",
        "per rank": f"{estimate.points_per_rank * levels:,} unknowns at most",
        "solver": _described(main),
        "each level": level_solver.describe(main.medium, "") if level_solver else None,
        "level 1": None if is_reduced else _described(method.start),
        "memory": f"about {memory.size_text(needed)} per rank, "
        f"{memory.size_text(needed * ranks)} in all",
        "available": f"{memory.size_text(available)} per rank, as started here on {comm.size}",
        "advice": estimate.remedy(stages, available) if is_too_large else None,
    }
    Options().mark_used(method.options)
    return listing(f"{request.describe(sizes)} (dry run)", lines)


def _described(stage: Stage) -> str:
    if stage.compressed is not None:
        solver = _described(stage.compressed).partition(";")[0]
        return (
            f"{solver}; {stage.levels:,} steps as about {stage.compressed.levels} functions of time"
        )
    has_modes = stage.level_solver is not None and not stage.level_solver.is_exact
    details = [f"{'/'.join(dict.fromkeys(stage.bases))} basis"] if has_modes else []
    if stage.factorization is not None:
        details += filter(None, (stage.factorization.description, stage.factorization.matrix_type))
    preconditioner = f"{stage.pc_name} ({', '.join(details)})" if details else stage.pc_name
    windows = "at once" if stage.windows == 1 else f"in {stage.windows:,} windows of {stage.window}"
    steps = "step" if stage.levels == 1 else "steps"
    solver = f"{stage.krylov.ksp_type} with {preconditioner}, rtol {stage.rtol:g}"
    if stage.space_functions:
        about = f"about {stage.space_functions} functions of space"
        return f"{solver.partition(', rtol')[0]}; all steps through {about}"
    return f"{solver}; {stage.levels:,} {steps} {windows}"
