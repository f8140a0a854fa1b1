"""The `compare` command."""

from blochtorrey.cli.request import read_request
from blochtorrey.cli.results import Results
from blochtorrey.errors import NotConvergedError
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm, shared_errors
from blochtorrey.solver.plan.method import time_limit
from blochtorrey.solver.plan.petsc_options import check_petsc_options
from blochtorrey.studies import compare

_DEFAULT_TIME_LIMIT = 120.0


def run(comm: Comm) -> None:
    request, options, results = read_request(comm), Options(), Results(comm)
    report, sizes = results.report(), request.sizes()
    names = [name.strip() for name in options.text("methods", ",".join(compare.METHODS)).split(",")]
    with shared_errors(comm):
        methods = [(name, compare.method_options(name)) for name in names]
    check_petsc_options(options)  # a slip here would be in every method
    limit = time_limit(options) or _DEFAULT_TIME_LIMIT
    runs = compare.compare(request.problem, sizes, methods, limit, comm)
    with results:
        results.say(compare.as_table(request.describe(sizes), runs).text())
        results.write_report(report, {"runs": runs}, runs)
        if not any(each["converged"] for each in runs):
            raise NotConvergedError("none of the methods solved the system")
