"""The `reproduce` command."""

from functools import partial

from blochtorrey.cli.results import Results
from blochtorrey.errors import InputError
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm
from blochtorrey.solver.plan.method import time_limit
from blochtorrey.studies.paper_figures import draw_figure
from blochtorrey.studies.paper_tables import reproduce_table


def run(comm: Comm) -> None:
    options, results = Options(), Results(comm)
    tables, figures = _numbers(options, "table", 6), _numbers(options, "figure", 4)
    if not tables and not figures:
        tables = list(range(1, 7))
    if options.has("plot") and len(figures) != 1:
        raise InputError("-plot names the file of one -figure; several go to figureN.png")
    plots = [results.plot(default=f"figure{number}.png") for number in figures]
    report, every_size = results.report() if tables else None, options.flag("all")
    rows = []
    with results:
        for number in tables:
            table = reproduce_table(number, every_size, time_limit(options), comm)
            results.say(table.text() + "\n")
            rows += [{"table": number, **row} for row in table.rows]
        results.write_report(report, {"rows": rows}, rows)
        for number, plot in zip(figures, plots, strict=True):
            results.write(plot, partial(draw_figure, number))
            if plot in results.written:
                results.say(f"wrote {plot}")


def _numbers(options: Options, name: str, last: int) -> list[int]:
    given = options.text(name, "")
    allowed = [str(number) for number in range(1, last + 1)]
    if given and not set(given.split(",")) <= set(allowed):
        raise InputError(f"-{name} must be among {', '.join(allowed)}, not '{given}'")
    return options.integers(name, 1, [])
