"""One problem by several methods."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.model.problem import Problem
from blochtorrey.model.sizes import Sizes
from blochtorrey.numerics.chunks import spans
from blochtorrey.output import saved
from blochtorrey.output.scratch_folder import scratch_folder
from blochtorrey.output.table import Column, Table
from blochtorrey.runtime import options_file, process
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm, mpi_comm, on_root
from blochtorrey.runtime.progress import with_progress
from blochtorrey.studies import jobs

# The paper's P, I, BS and BFSM.
METHODS: dict[str, str | dict[str, str]] = {
    "bilateral": {"pc_type": "python"},
    "unpreconditioned": "unpreconditioned.opts",
    "direct": "lu.opts",
    "stepping": "stepping.opts",
}
_COLUMNS = (
    Column("method", "method"),
    Column("iterations", "iterations", "d"),
    Column("setup", "set-up s", ".3f"),
    Column("solve", "solve s", ".3f"),
    Column("total", "total s", ".3f"),
    Column("peak_memory_mb", "peak MB", ".0f"),
    Column("residual", "residual", ".1e"),
    Column("error_max", "error", ".4e"),
    Column("difference", "difference", ".1e"),
    Column("status", "status"),
)
_ALWAYS_REPORTED = (
    "iterations start_iterations residual unknowns ranks ksp_type seconds peak_memory_mb "
    "error_max error_l2 difference"
)


def method_options(name: str) -> dict[str, str]:
    """The options of a named method or an options file.

    Collective on the world, since only its first rank reads options files.
    """
    return on_root(mpi_comm(None), partial(_read_method, name))


def _read_method(name: str) -> dict[str, str]:
    method = METHODS.get(name)
    if isinstance(method, dict):
        return method
    if method is not None:
        return options_file.shipped(method)
    try:
        options_file.find(name)
    except InputError:
        raise InputError(
            f"-methods has '{name}', which is neither a method ({', '.join(METHODS)}) "
            "nor an options file"
        ) from None
    return options_file.as_dictionary(name)


def compare(
    problem: Problem,
    sizes: Sizes,
    methods: Sequence[tuple[str, Mapping[str, str]]],
    time_limit: float,
    comm: Comm,
) -> list[jobs.Report]:
    """Solves by each of the `methods` and returns the reports. Their options override PETSc's."""
    runs: list[jobs.Report] = []
    first = None
    with scratch_folder(comm) as folder:
        for number, (name, own) in with_progress(list(enumerate(methods)), lambda m: m[1][0]):
            path = folder / f"{number}.h5"
            job = partial(jobs.SolveJob, problem, sizes.nx, sizes.nt, output=path)
            report = _run(job, {"time_limit": time_limit, **own}, comm)
            report.pop("iteration_costs", None)
            report["unused"] = [option for option in report.get("unused", ()) if option in own]
            if report["converged"] and on_root(comm, path.exists):
                first = first or path
                report["difference"] = on_root(comm, partial(_difference, path, first))
            runs.append({"method": name, **dict.fromkeys(_ALWAYS_REPORTED.split()), **report})
    messages = {run.get("message") for run in runs}
    if all(run["reason"] == jobs.BAD_INPUT for run in runs) and len(messages) == 1:
        raise InputError(messages.pop())
    return runs


def _run(job: partial[jobs.SolveJob], options: Mapping[str, Any], comm: Comm) -> jobs.Report:
    if comm.size > 1 or not jobs.can_start_processes():
        process.reset_peak()
        return job(options=options).run(comm)
    given = Options().given()
    limit = float(options["time_limit"])
    report = jobs.run_in_subprocess(job(options={**given, **options}), time_limit=limit)
    Options().mark_used(name for name in given if name not in report.get("unused", ()))
    return report


def _difference(path: Path, reference: Path) -> float:
    """The largest difference between two solution files, relative to the `reference`'s largest.

    Points outside a region, where the reference is NaN, are left out.
    """
    largest = size = 0.0
    with saved.opened(path) as file, saved.opened(reference) as first:
        shape = first["u"].shape
        for part in spans(shape[0], 2**19 // int(np.prod(shape[1:]))):
            expected = first["u"][part]
            inside = ~np.isnan(expected)
            largest = np.abs(file["u"][part] - expected).max(initial=largest, where=inside)
            size = np.abs(expected).max(initial=size, where=inside)
    return float(largest / size if size else largest)


def as_table(title: str, runs: Sequence[jobs.Report]) -> Table:
    table = Table(title, _COLUMNS)
    for run in runs:
        status = "solved" if run["converged"] else run["reason"].lower().replace("_", " ")
        table.rows.append({**run, **(run["seconds"] or {}), "status": status})
        if not run["converged"]:
            table.rows[-1]["status"] = f"not solved: {status}"
            table.notes.append(f"{run['method']}: {run['message']}")
        elif run["unused"]:
            table.notes.append(f"{run['method']}: unused options: -{', -'.join(run['unused'])}")
    return table
