"""Camino's scheme files of two pulses."""

import re
from pathlib import Path

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.model.acquisition.number_rows import numbers_of, read_number_rows
from blochtorrey.model.csv_cells import fault, is_label

_COLUMNS = "x y z |g| Delta delta TE"


def read_camino(path: Path) -> tuple[np.ndarray, list[int]]:
    """The seven columns, with a TE of 0 where there is none, and the line of each row."""
    table: list[list[float]] = []
    lines: list[int] = []
    for row in read_number_rows(path, "scheme file"):
        if version := re.match(r"version\W*(\w*)", row.text, re.I):
            if version[1].upper() not in ("STEJSKALTANNER", "1"):
                cause = f"only VERSION: STEJSKALTANNER can be read, whose rows are {_COLUMNS}"
                raise fault(path, row.line, f"{cause}, not '{row.text[:40]}'")
        elif table or 2 * sum(map(is_label, row.cells)) < len(row.cells):  # else it is a heading
            values = numbers_of(path, row)
            if len(values) not in (6, 7):
                raise fault(path, row.line, f"{len(values)} numbers, but a row is {_COLUMNS}")
            if table and len(values) != len(table[0]):
                cause = f"{len(values)} numbers, but line {lines[0]} has {len(table[0])}"
                raise fault(path, row.line, cause)
            table.append(values)
            lines.append(row.line)
    if not table:
        raise InputError(f"the scheme file '{path}' holds no rows of {_COLUMNS}")
    return np.pad(table, ((0, 0), (0, 7 - len(table[0])))), lines
