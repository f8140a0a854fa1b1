"""The `compare` command."""

from functools import partial

from blochtorrey.cli.request import read_request
from blochtorrey.cli.results import Results
from blochtorrey.errors import NotConvergedError
from blochtorrey.runtime import files, options_file
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm, on_root, shared_errors
from blochtorrey.solver.plan.method import time_limit
from blochtorrey.solver.plan.petsc_options import check_petsc_options, solver_options
from blochtorrey.studies import compare

_DEFAULT_TIME_LIMIT = 120.0


def run(comm: Comm) -> None:
    request, options, results = read_request(comm), Options(), Results(comm)
    report, sizes = results.report(), request.sizes()
    target = results.path("write_options", files.check_writable)
    names = [name.strip() for name in options.text("methods", ",".join(compare.METHODS)).split(",")]
    with shared_errors(comm):
        methods = [(name, compare.method_options(name)) for name in names]
    for name in names:
        if name not in compare.METHODS:
            results.reserve(on_root(comm, partial(options_file.find, name)), "-methods")
    check_petsc_options(options)  # a slip here would be in every method
    limit = time_limit(options) or _DEFAULT_TIME_LIMIT
    runs = compare.compare(request.problem, sizes, methods, limit, comm)
    with results:
        results.say(compare.as_table(request.describe(sizes), runs).text())
        results.write_report(report, {"runs": runs}, runs)
        solved = [pair for pair in zip(runs, methods, strict=True) if pair[0]["converged"]]
        if not solved:
            raise NotConvergedError("none of the methods solved the system")
        _, (name, own) = min(solved, key=lambda pair: pair[0]["seconds"]["total"])
        title = f"The quickest method for {request.describe(sizes)}: {name}"
        text = options_file.as_text(solver_options(options) | own, title)
        results.write(target, partial(files.write_text, text=text))
        if target in results.written:
            results.say(f"wrote the options of {name} to {target}")
