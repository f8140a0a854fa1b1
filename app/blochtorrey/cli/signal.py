"""The `signal` command, and the scheme that its options ask for."""

import signal
from functools import partial
from typing import Any

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.cli.request import read_request
from blochtorrey.cli.results import Results
from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.model.problem import placements_of
from blochtorrey.mri.acquisition.scheme import GAMMA, Scheme, along_axes_of, measurements_of
from blochtorrey.mri.output import maps_file, nifti_file
from blochtorrey.mri.output.plot import draw_signals
from blochtorrey.mri.result import measure
from blochtorrey.output.table import Column, Row, Table, counted, listing
from blochtorrey.runtime import files, stop_signals
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm, on_root, reading_inputs

_PULSES = ("small_delta", "big_delta")
# The option that marks each form, with those that it needs and those that it allows.
_FORMS = {
    "scheme": ((), (*_PULSES, "echo_time")),
    "grad": (_PULSES, ("echo_time",)),
    "waveform": ((), ("bvalues", "direction")),
    "bval": (("bvec", *_PULSES), ("echo_time",)),
    "bvec": (("bval", *_PULSES), ("echo_time",)),
    "bvalues": (_PULSES, ("direction", "echo_time")),
}
_MOST_ROWS, _MOST_FITS = 30, 6
_COLUMNS = [
    Column("b", "b (s/mm^2)", ".6g"),
    *(Column(axis, axis, ".3f") for axis in AXIS_NAMES),
    Column("big_delta", "Delta", ".4g"),
    Column("small_delta", "delta", ".4g"),
    Column("echo_time", "TE", ".4g"),
    Column("signal", "signal", ".6f"),
    Column("phase", "phase", "z.4f"),
    Column("adc", "ADC (m^2/s)", ".4e"),
]


def has_scheme(options: Options) -> bool:
    return any(map(options.has, _FORMS))


def read_scheme(options: Options) -> Scheme:
    form, gamma = _checked_form(options), options.number("gamma", GAMMA)
    b, direction = options.numbers("bvalues"), options.numbers("direction")
    if form == "waveform":
        return Scheme.from_waveform(options.text(form), bvalues=b, direction=direction, gamma=gamma)
    small, big, echo = (options.number(name) for name in (*_PULSES, "echo_time"))
    if form == "scheme":
        times = {"small_delta": small, "big_delta": big, "echo_time": echo}
        return Scheme.from_camino(options.text(form), gamma, **times)
    if form == "grad":
        return Scheme.from_mrtrix(options.text(form), small, big, echo)
    if form == "bvalues":
        return Scheme(b, direction, small, big, echo)
    return Scheme.from_fsl(options.text("bval"), options.text("bvec"), small, big, echo)


def _checked_form(options: Options) -> str:
    """The key of `_FORMS` that the options use. A missing or conflicting one is an InputError."""
    form = next((name for name in _FORMS if options.has(name)), None)
    if form is None:
        raise InputError(
            "signal needs an acquisition: -scheme FILE, -bval FILE with -bvec FILE, "
            "-grad FILE.b, -bvalues B,B,... or -waveform FILE.csv"
        )
    needed, allowed = _FORMS[form]
    for name in (*_FORMS, *_PULSES, "direction", "echo_time"):
        if options.has(name) and name not in (form, *needed, *allowed):
            raise InputError(f"-{name} can't be given with -{form}")
    if missing := [f"-{name}" for name in needed if not options.has(name)]:
        raise InputError(f"-{form} also needs {' and '.join(missing)}")
    return form


def run(comm: Comm) -> None:
    options, results = Options(), Results(comm)
    if options.has("example") or not options.has("problem"):
        raise InputError("signal needs -problem FILE.toml, and takes no -example")
    request = read_request(comm, {"initial": 1.0})
    with reading_inputs(comm):
        scheme = read_scheme(options)
    output = results.path("output", maps_file.check_target)
    tables = [] if output is None else nifti_file.beside(output)
    for path in tables:
        on_root(comm, partial(files.check_writable, path))
        results.reserve(path, f"the {path.suffix} file of -output")
    report, plot = results.report(), results.plot()
    problem, title = request.problem, request.describe()
    with results, stop_signals.noted(signal.SIGINT):
        try:
            with options.defaults({"estimate_error": True}):
                keeps_maps = output is not None and not tables
                sizes = request.nx, request.nt
                result = measure(problem, scheme, *sizes, comm, "", keeps_maps, results.warn)
        except NotConvergedError as failure:
            results.write_report(report, failure.report, [failure.report])
            raise
        content, rows = result.report, result.report["measurements"]
        by_axis = [row | {"direction": _components(row)} for row in rows] if report else []
        results.write_report(report, content, by_axis)
        placement = next(iter(placements_of(problem)), None)
        as_image = partial(
            nifti_file.write_nifti, result.signal, along_axes_of(scheme, placement), placement
        )
        results.write(output, as_image if tables else partial(maps_file.write_maps, result))
        results.write(plot, partial(draw_signals, problem, measurements_of(scheme), rows, title))
        written = [str(path) for path in (output, report, plot) if path in results.written]
        results.say(f"{_table(title, rows)}\n{_summary(content, written)}")
        if not content["converged"]:
            raise NotConvergedError(content["message"], content["reason"])


def _components(row: Row) -> dict[str, float]:
    return dict(zip(AXIS_NAMES, row["direction"], strict=True))


def _table(title: str, rows: list[Row]) -> str:
    shown = rows if len(rows) <= _MOST_ROWS else rows[: _MOST_ROWS - 10]
    table = Table(title, _COLUMNS, [row | _components(row) for row in shown])
    if len(shown) < len(rows):
        table.notes.append(f"... and {len(rows) - len(shown)} more, which -report lists")
    return table.text()


def _summary(report: dict[str, Any], written: list[str]) -> str:
    estimate, ranks = report["error_estimate"], report["ranks"]
    steps = f", of at most {counted(report['iterations'], 'iteration')}"
    lines = {
        "ADC": _fits([fit for fit in report["adc"] if fit["adc"] is not None]),
        "grid": f"nx {','.join(map(str, np.ravel(report['nx'])))}, nt {report['nt']}",
        "basis": report["space_functions"] and f"{report['space_functions']} functions of space",
        "estimate": None if estimate is None else f"error {estimate:.1e}",
        "solver": f"{report['ksp_type']} with {report['pc_type']}, on {counted(ranks, 'rank')}",
        "solves": f"{report['solves']}{steps if report['iterations'] else ''}",
        "time": f"{report['seconds']['total']:.3f} s",
        "memory": f"{report['peak_memory_mb']:.0f} MB at the peak, per rank",
        "wrote": ", ".join(written),
        "note": report["note"],
    }
    return listing(counted(len(report["measurements"]), "measurement"), lines)


def _fits(fits: list[Row]) -> str:
    values = [fit["adc"] for fit in fits]
    if len(fits) > _MOST_FITS:
        return f"{min(values):.4e} to {max(values):.4e} m^2/s, by direction and timing"
    lines = []
    for fit in fits:
        direction = ", ".join(f"{round(part, 3):zg}" for part in fit["direction"])
        timing = "" if fit["big_delta"] is None else f" at Delta {fit['big_delta']:.4g}"
        lines.append(f"{fit['adc']:.4e} m^2/s along ({direction}){timing}")
    return ("\n" + " " * 13).join(lines)
