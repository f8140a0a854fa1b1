"""The `solve` command."""

from functools import partial
from pathlib import Path
from typing import Any

from blochtorrey.cli.request import Request, read_request
from blochtorrey.cli.results import Results
from blochtorrey.discrete.grid import Sizes
from blochtorrey.errors import NotConvergedError
from blochtorrey.output import files, solution_file, solution_plot, xdmf
from blochtorrey.output.export import export_system
from blochtorrey.output.scratch_folder import scratch_folder
from blochtorrey.runtime import memory
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm, shared_errors
from blochtorrey.solver import driver
from blochtorrey.solver.plan import PROCESS_BYTES, planned
from blochtorrey.solver.settings import solver_options
from blochtorrey.solver.solution import Record


def run(comm: Comm) -> None:
    request, options, results = read_request(comm), Options(), Results(comm)
    sizes = request.sizes()
    output = results.path("output", solution_file.check_target)
    if output is not None:
        results.reserve(xdmf.beside(output), "the XDMF file of -output")
    keep_every = options.integer("keep_every", 1, 1) if output else 1
    report, plot = results.report(), results.plot()
    export = results.path("export", files.check_writable)
    if options.flag("dry_run"):
        with results:
            results.say(_dry_run(comm, request, sizes, options.integer("ranks", 1, comm.size)))
        return
    with results:
        exporting = partial(export_system, request.problem, sizes.nx, sizes.nt, comm)
        results.write_together(export, exporting, is_first=True)
        try:
            record = driver.run(request.problem, sizes.nx, sizes.nt, comm)
        except NotConvergedError as failure:
            results.write_report(report, failure.report, [failure.report])
            raise
        results.write_report(report, record.report, [record.report])
        if output is not None:
            _save(results, record, output, keep_every, request.example)
        results.write_together(plot, partial(_draw, comm, record))
        written = [str(path) for path in (output, report, plot, export) if path in results.written]
        results.say(_summary(request.describe(sizes), record.report, written))


def _save(
    results: Results, record: Record, output: Path, keep_every: int, example: str | None
) -> None:
    results.write_together(
        output, lambda path: solution_file.write_solution(record, path, keep_every, example)
    )
    if output in results.written:
        results.write_together(
            xdmf.beside(output), lambda _: solution_file.write_xdmf(record, output, keep_every)
        )


def _draw(comm: Comm, record: Record, picture: Path) -> None:
    sizes = record.levels.grid.sizes
    step = max(sizes.nt // solution_plot.levels_needed(len(sizes.nx)), 1)
    with scratch_folder(comm) as folder:
        solution_file.write_solution(record, folder / "u.h5", step, viewer=False)
        with shared_errors(comm), files.write_errors(picture):
            if comm.rank == 0:
                solution_plot.draw_solution(folder / "u.h5", picture)


def _summary(title: str, report: dict[str, Any], written: list[str]) -> str:
    seconds, ranks = report["seconds"], report["ranks"]
    steps = f"{report['iterations']} iterations"
    if report["newton_iterations"]:
        steps = f"{report['newton_iterations']} Newton steps, {steps}"
    package = f" ({report['factor_package']})" if report["factor_package"] else ""
    steps += f" (first level: {report['start_iterations']})"
    lines = {
        "unknowns": f"{report['unknowns']:,} on {ranks} {'ranks' if ranks > 1 else 'rank'}",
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


def _dry_run(comm: Comm, request: Request, sizes: Sizes, ranks: int) -> str:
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
    Options().mark_used(solver_options(Options()))
    return _listing(f"{request.describe(sizes)} (dry run)", lines)
