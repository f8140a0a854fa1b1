"""The `convergence` command."""

from functools import partial

from blochtorrey.cli.request import read_request
from blochtorrey.cli.results import Results
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm
from blochtorrey.studies import convergence

_FIXED_SIZE = (2048, 128, 24)  # by dimension: fine, so that its error hides little of the other
_COARSEST = (16, 16, 8)


def run(comm: Comm) -> None:
    request, options, results = read_request(comm), Options(), Results(comm)
    direction = options.choice("refine", convergence.DIRECTIONS, "time")
    grids, report, plot = options.integer("grids", 2, 4), results.report(), results.plot()
    axes = len(request.problem.domain) - 1
    coarsest = request.sizes(
        nx=(_FIXED_SIZE if direction == "time" else _COARSEST)[axes],
        nt=(_FIXED_SIZE if direction == "space" else _COARSEST)[axes],
    )
    table = convergence.convergence(
        request.describe(), request.problem, coarsest, request.sizes(), direction, grids, comm
    )
    with results:
        results.say(table.text())
        results.write_report(report, {"refine": direction, "rows": table.rows}, table.rows)
        results.write(plot, partial(convergence.draw, table, direction, request.problem.alpha))
