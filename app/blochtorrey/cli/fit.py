"""The `fit` command."""

import math
import signal
from functools import partial
from typing import Any

from blochtorrey.cli.request import read_request
from blochtorrey.cli.results import Results
from blochtorrey.cli.signal import has_scheme, read_scheme
from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.fitting.plot import draw_fit
from blochtorrey.fitting.result import fit_to
from blochtorrey.mri.acquisition.scheme import measurements_of
from blochtorrey.output.table import Column, Row, Table, counted, listing
from blochtorrey.runtime import stop_signals
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm, reading_inputs

_COLUMNS = [
    Column("name", "parameter"),
    Column("value", "value", "s"),
    Column("standard_error", "standard error", ".2g"),
    Column("low", "95% from", "s"),
    Column("high", "to", "s"),
]


def run(comm: Comm) -> None:
    options, results = Options(), Results(comm)
    if options.has("example") or not all(map(options.has, ("problem", "data", "free"))):
        raise InputError("fit needs -problem FILE.toml, -data FILE and -free NAME[,NAME,...]")
    request = read_request(comm, {"initial": 1.0} if has_scheme(options) else None)
    with reading_inputs(comm):
        scheme = read_scheme(options) if has_scheme(options) else None
    report, plot = results.report(), results.plot()
    with results, stop_signals.noted(signal.SIGINT):
        given = request.problem, options.text("data"), options.text("free"), scheme
        result = fit_to(*given, request.nx, request.nt, comm, "", results.warn)
        content, title = result.report, f"{request.name}, fitted to {options.text('data')}"
        rows = [_row(name, entry) for name, entry in content["parameters"].items()]
        results.write_report(report, content, rows)
        b = None if scheme is None else measurements_of(scheme).b
        results.write(plot, partial(draw_fit, result, b, title))
        written = [str(path) for path in (report, plot) if path in results.written]
        results.say(f"{_table(title, rows, content)}\n{_summary(content, written)}")
        if not content["converged"]:
            raise NotConvergedError(content["message"], content["reason"])


def _row(name: str, entry: dict[str, Any]) -> Row:
    low, high = entry["interval"] or (None, None)
    numbers = {key: entry[key] for key in ("value", "standard_error")}
    return {"name": name, **numbers, "low": low, "high": high, "on_bound": entry["on_bound"]}


def _table(title: str, rows: list[Row], report: dict[str, Any]) -> str:
    """With the correlations beside it, if there are any."""
    others = [Column(str(n), f"with {row['name']}", ".3f") for n, row in enumerate(rows[:-1])]
    below = [
        row
        | _written(row)
        | {str(n): value if n < i else "" for n, value in enumerate(report["correlations"][i])}
        for i, row in enumerate(rows)
    ]
    return Table(title, [*_COLUMNS, *others], below).text()


def _written(row: Row) -> dict[str, str]:
    """The value and its interval, with enough digits to show the standard error."""
    ratio = abs(row["value"]) / (row["standard_error"] or math.inf)
    digits = min(math.ceil(math.log10(max(ratio, 1))) + 2, 15)
    least = {"value": 6, "low": 5, "high": 5}
    return {k: f"{row[k]:.{max(n, digits)}g}" for k, n in least.items() if row[k] is not None}


def _summary(report: dict[str, Any], written: list[str]) -> str:
    grid, shift = f"nx {','.join(map(str, report['nx']))}", report["grid_shift"]
    grid += f", nt {report['nt']}" if report["nt"] else ""
    grid += "" if shift is None else f"; it may move the fit by {shift:.2g} standard errors"
    lines = {
        "residual": f"{report['rms_residual']:.3e} (root mean square)",
        "scale": report["scale"] and f"{report['scale']:.6g}",
        "grid": grid,
        "optimiser": f"{report['tao_type']}, {counted(report['iterations'], 'iteration')}",
        "solves": f"{report['solves']} on {counted(report['ranks'], 'rank')}",
        "time": f"{report['seconds']['total']:.3f} s",
        "wrote": ", ".join(written),
        "note": report["note"],
    }
    return listing(f"{counted(report['rows'], 'row')} of data", lines)
