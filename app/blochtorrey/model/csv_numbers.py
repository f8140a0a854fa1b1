"""Columns of a CSV file as numbers, or an error that names the first line at fault."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.model.csv_cells import fault, is_number, value_of
from blochtorrey.model.csv_table import Column

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.A)


def as_numbers(path: Path, columns: list[Column]) -> np.ndarray:
    """An array with a row for each of the file's."""
    rows = [
        [(column.lines[row], cell) for column in columns if (cell := column.cells[row]) is not None]
        for row in range(len(columns[0].cells))
    ]
    first_line = columns[0].lines[0]
    for row, row_line in zip(rows, columns[0].lines, strict=True):
        for line, cell in row:
            if not is_number(cell):
                cause = f"'{cell[:40]}' is not a number" if cell else "a value is missing"
                raise fault(path, line, cause)
        if len(row) != len(rows[0]):
            cause = f"{len(row)} values, but line {first_line} has {len(rows[0])}"
            raise fault(path, row_line, cause)
    commas = [(line, cell) for row in rows for line, cell in row if "," in cell]
    has_points = any("." in cell for row in rows for _, cell in row)
    if commas and (has_points or all(_GROUPED.fullmatch(cell) for _, cell in commas)):
        line, cell = commas[0]
        raise fault(
            path,
            line,
            f"the comma in '{cell}' is ambiguous, a decimal mark or a thousands separator; write "
            "every number with a decimal point",
        )
    return np.array([[value_of(cell) for _, cell in row] for row in rows])


def not_finite(
    path: Path, columns: list[Column], table: np.ndarray
) -> Iterator[tuple[tuple[int, int], str]]:
    """The row and column of each entry that is not finite, and a message that names its line."""
    for row, place in np.argwhere(~np.isfinite(table)).tolist():
        column = columns[place]
        cause = f"'{column.cells[row]}' is not a finite number; put the value in its place"
        yield (row, place), str(fault(path, column.lines[row], cause))


def require_finite(path: Path, columns: list[Column], table: np.ndarray, rows: slice) -> None:
    for (row, _), message in not_finite(path, columns, table):
        if row in range(len(table))[rows]:
            raise InputError(message)


def require_monotonic(path: Path, column: Column, x: np.ndarray) -> None:
    steps = np.diff(x)
    is_falling = 2 * np.count_nonzero(steps < 0) > len(steps)
    for row in np.flatnonzero(steps >= 0 if is_falling else steps <= 0) + 1:
        cause = f"x = {x[row]:g} follows {x[row - 1]:g}; sort the rows by x, and give each x once"
        raise fault(path, column.lines[row], cause)
