"""The `compare` command."""

from typing import Any

from blochtorrey.cli.request import Results, read_request, save_report, say
from blochtorrey.errors import NotConvergedError
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import shared_errors
from blochtorrey.solver.driver import time_limit
from blochtorrey.solver.settings import Settings
from blochtorrey.studies import compare

_DEFAULT_TIME_LIMIT = 120.0


def run(comm: Any) -> None:
    request, options, report = read_request(comm), Options(), Results(comm).report()
    sizes = request.sizes()
    names = [name.strip() for name in options.text("methods", ",".join(compare.METHODS)).split(",")]
    with shared_errors(comm):
        methods = [(name, compare.method_options(name)) for name in names]
    Settings.read(options, is_start=False)  # a slip here would be in every method
    limit = time_limit(options) or _DEFAULT_TIME_LIMIT
    runs = compare.compare(request.problem, sizes, methods, limit, comm)
    say(comm, compare.as_table(request.describe(sizes), runs).text())
    save_report(comm, report, {"runs": runs}, runs)
    if not any(each["converged"] for each in runs):
        raise NotConvergedError("none of the methods solved the system")
