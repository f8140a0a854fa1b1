"""A sampled waveform from a CSV file."""

import re
from pathlib import Path

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.errors import InputError
from blochtorrey.readers.csv.cells import Role, fault, is_number, without_units
from blochtorrey.readers.csv.columns import Column, as_numbers, read_columns, require_finite

_TIME = re.compile(r"(t|time)(?![a-z])", re.I)
_OTHER_UNIT = re.compile(r"(?<![a-zμ])([mμu]s(ec)?|mT ?(/|_|_per_) ?m|G/cm)(?![a-z])", re.I)
_COMPONENT = re.compile(r"(?:g|grad|gradient)?[_ ]?([xyz])(?![a-z])", re.I)


def read_waveform(path: Path, is_scaled: bool) -> tuple[np.ndarray, np.ndarray]:
    """The times in s, and the gradient as [sample, component] in T/m.

    If it `is_scaled` to b-values afterwards, the gradient may have any unit.
    """
    columns = [column for column in read_columns(path, 2, "waveform file") if _is_data(column)]
    columns.sort(key=lambda column: not _TIME.match(column.name))
    if not 2 <= len(columns) <= 4:
        raise InputError(
            f"the waveform file '{path}' needs the column t and one to three for the gradient, "
            f"but it has {len(columns)} in all"
        )
    for column in columns[:1] if is_scaled else columns:
        if _OTHER_UNIT.search(column.name):
            cause = (
                f"the column '{column.name}' must be in {'s' if column is columns[0] else 'T/m'}"
            )
            raise fault(path, column.name_line, cause)
    table = as_numbers(path, columns)
    if table.shape[1] != len(columns):
        raise fault(path, columns[0].lines[0], "a value is missing")
    require_finite(path, columns, table, slice(None))
    return table[:, 0], _on_named_axes(table[:, 1:], columns[1:])


def _is_data(column: Column) -> bool:
    """Whether a column holds times or gradients, and not row numbers, notes or nothing."""
    is_counted = column.cells == [str(row) for row in range(len(column.cells))]
    if column.role in (Role.INDEX, Role.NOTE) or (
        column.name_line and not column.name and is_counted
    ):
        return False
    return any(cell and is_number(cell) for cell in column.cells)


def _on_named_axes(gradients: np.ndarray, columns: list[Column]) -> np.ndarray:
    """`gradients` in the order x, y, z, if every column's name gives its axis, as gy does."""
    matches = [_COMPONENT.match(without_units(column.name)) for column in columns]
    axes = [AXIS_NAMES.index(match[1].lower()) for match in matches if match]
    if len(set(axes)) < len(columns):
        return gradients
    placed = np.zeros((len(gradients), max(axes) + 1))
    placed[:, axes] = gradients
    return placed
