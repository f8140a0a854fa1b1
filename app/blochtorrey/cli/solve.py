"""The `solve` command."""

from pathlib import Path
from typing import Any

from blochtorrey.cli.request import Request, Results, read_request, save_report, say
from blochtorrey.discrete.grid import Sizes
from blochtorrey.errors import NotConvergedError
from blochtorrey.output import files, solution_file, solution_plot
from blochtorrey.output.export import export_system
from blochtorrey.output.scratch_folder import scratch_folder
from blochtorrey.runtime import memory
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import on_root
from blochtorrey.solver import driver
from blochtorrey.solver.plan import PROCESS_BYTES, planned
from blochtorrey.solver.settings import solver_options
from blochtorrey.solver.solution import Record


def run(comm: Any) -> None:
    request, options, results = read_request(comm), Options(), Results(comm)
    sizes = request.sizes()
    output = results.path("output", solution_file.check_target)
    keep_every = options.integer("keep_every", 1, 1) if output else 1
    report, plot = results.report(), results.plot()
    export = results.path("export", files.check_writable)
    if options.flag("dry_run"):
        _dry_run(comm, request, sizes, options.integer("ranks", 1, comm.size))
        return
    if export is not None:
        export_system(request.problem, sizes.nx, sizes.nt, comm, export)
    try:
        record = driver.run(request.problem, sizes.nx, sizes.nt, comm)
    except NotConvergedError as failure:
        save_report(comm, report, failure.report, [failure.report])
        raise
    if output is not None:
        solution_file.write_solution(record, output, keep_every, request.example)
    save_report(comm, report, record.report, [record.report])
    if plot is not None:
        _draw(comm, record, plot)
    written = [str(path) for path in (output, report, plot, export) if path is not None]
    say(comm, _summary(request.describe(sizes), record.report, written))


def _draw(comm: Any, record: Record, picture: Path) -> None:
    sizes = record.levels.grid.sizes
    step = max(sizes.nt // solution_plot.levels_needed(len(sizes.nx)), 1)
    with scratch_folder(comm) as folder:
        solution_file.write_solution(record, folder / "u.h5", step, viewer=False)
        on_root(comm, lambda: solution_plot.draw_solution(folder / "u.h5", picture))


def _summary(title: str, report: dict[str, Any], written: list[str]) -> str:
    seconds, ranks = report["seconds"], report["ranks"]
    steps = f"{report['iterations']} iterations"
    if report["newton_iterations"]:
        steps = f"{report['newton_iterations']} Newton steps, {steps}"
    package = f" ({report['factor_package']})" if report["factor_package"] else ""
    steps += f" (first level: {report['start_iterations']})"
    lines = {
        "unknowns": f"{report['unknowns']:,} on {ranks} rank{'s' * (ranks > 1)}",
        "solver": f"{report['ksp_type']} with {report['pc_type']}{package}",
        "converged": f"{report['reason']} after {steps}",
        "residual": f"{report['residual']:.2e} (true, relative)",
        "error": None
        if report["error_max"] is None or report["error_l2"] is None
        else f"{report['error_max']:.4e} (max), {report['error_l2']:.4e} (L2)",
        "time": f"{seconds['total']:.3f} s (set-up {seconds['setup']:.3f}, "
        f"first level {seconds['start']:.3f}, solve {seconds['solve']:.3f})",
        "memory": f"{report['peak_memory_mb']:.0f} MB at the peak, per rank",
        "wrote": ", ".join(written),
        "note": report["note"],
        "advice": report["advice"],
    }
    return _listing(title, lines)


def _listing(title: str, lines: dict[str, Any]) -> str:
    return "\n".join([title, *(f"  {name:<10} {text}" for name, text in lines.items() if text)])


def _dry_run(comm: Any, request: Request, sizes: Sizes, ranks: int) -> None:
    with planned(request.problem, sizes, ranks, "") as plan:
        needed = plan.bytes_per_rank() + PROCESS_BYTES
    available = memory.available_per_rank(comm)
    lines = {
        "unknowns": f"{sizes.unknowns:,}",
        "ranks": f"{ranks} ({' x '.join(map(str, plan.parts))})",
        "per rank": f"{plan.points_per_rank * (sizes.nt - 1):,} unknowns at most",
        "memory": f"about {memory.size_text(needed)} per rank, "
        f"{memory.size_text(needed * ranks)} in all",
        "available": f"{memory.size_text(available)} per rank, as started here on {comm.size}",
    }
    say(comm, _listing(f"{request.describe(sizes)} (dry run)", lines))
    Options().mark_used(solver_options(Options()))
