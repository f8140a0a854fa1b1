"""The CSV file of -table: a row for each kept time."""

from pathlib import Path

import numpy as np

from blochtorrey.output.endings import require_ending
from blochtorrey.runtime import files
from blochtorrey.solver.solution import Record


def check_target(path: Path) -> None:
    files.check_writable(path, may_be_stream=True)
    require_ending(path, "-table writes CSV", (".csv", ".txt"))


def write_table(record: Record, path: Path) -> None:
    """t, u at each probe, the integrals, and the fluxes. An unknown value is left empty."""
    series = record.series
    probes = [f"u({' '.join(map(repr, place))})" for place in record.problem.probes or ()]
    others = {f"integral_{name}": values for name, values in series.integrals.items()}
    others |= {f"flux_{name}": values for name, values in series.fluxes.items()}
    names = ["t", *probes, "integral", *others]
    rows = np.column_stack([series.times, series.probes, series.integral, *others.values()])
    lines = [["" if np.isnan(value) else repr(value) for value in row] for row in rows.tolist()]
    files.write_text(path, "".join(",".join(line) + "\n" for line in [names, *lines]))
