"""Arrays from .npy files, and from CSV files as people and spreadsheets save them."""

import csv
import re
import unicodedata
from pathlib import Path

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.model.fields import CoordinateTable
from blochtorrey.model.text_file import read_text

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.I | re.A)
_COMMA_NUMBER = re.compile(r"[+-]?\d+(,\d+)?(e[+-]?\d+)?", re.I | re.A)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.A)
_MISSING = re.compile(r"#?n/?a|null|none|-+|\?|#[a-z/0]+[!?]|[+-]?[\d.,]{2,}\S*", re.I)

Row = tuple[int, list[str]]  # line number and cells


def read_array(path: Path, dimension: int) -> np.ndarray:
    if path.suffix.lower() == ".npy":
        return _read_npy(path)
    if dimension == 3:
        raise InputError(f"'{path}': a CSV file holds one or two axes; use .npy in 3D")
    table = _read_csv(path, dimension)
    if dimension == 1 and 1 in table.shape:
        return table.ravel()
    if dimension == 1 and table.shape[1] == 2:
        return table.view(CoordinateTable)
    if dimension == 1:
        raise InputError(
            f"'{path}' has {table.shape[1]} columns; in 1D give one column, one row, "
            "or the two columns x and value"
        )
    return table


def _read_npy(path: Path) -> np.ndarray:
    try:
        return np.lib.format.open_memmap(path, mode="r")  # each rank then reads only its share
    except OSError as error:
        raise InputError(f"can't read the array file '{path}': {error.strerror}") from None
    except (ValueError, EOFError) as error:
        raise InputError(f"'{path}' is not a .npy file of numbers: {error}") from None


def _read_csv(path: Path, dimension: int) -> np.ndarray:
    text = unicodedata.normalize("NFKC", read_text(path, "array file"))  # full-width digits
    text = text.replace("\N{MINUS SIGN}", "-")
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(' \t,;|"') and not _is_comment(line)
    ]
    delimiter = _delimiter(path, [line.strip() for _, line in lines], dimension)
    rows = [(number, _cells(path, number, line, delimiter)) for number, line in lines]
    first = next((i for i, (_, cells) in enumerate(rows) if not _is_heading(cells)), len(rows))
    rows = _without_empty_columns(rows[first:])
    if not rows:
        raise InputError(f"'{path}' holds no numbers")
    _check_cells(path, rows)
    return np.array([[_value(cell) for cell in cells] for _, cells in rows])


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") and not _MISSING.match(line.lstrip())


def _delimiter(path: Path, lines: list[str], dimension: int) -> str | None:
    """None stands for spaces. Only lines of numbers have a say: a title may hold anything."""
    data = [line for line in lines if not re.search(r"[^\W\d_eEdD]", line)]
    joined = re.sub(r'"[^"]*"', "0", "\n".join(data or lines))
    for mark in ";\t|":
        if mark in joined:
            return mark
    if "," not in joined or re.search(r"\d +[-+.\d]", joined):
        return None
    if dimension == 1 and all(_COMMA_NUMBER.fullmatch(line) for line in data):
        before_comma = [line.partition(",")[0] for line in data if "," in line]
        steps = set(np.diff([int(part) for part in before_comma]))
        if len(before_comma) == len(data) > 2 and len(steps) == 1 and steps.pop() > 0:
            raise InputError(
                f"'{path}' is ambiguous: '{data[-1]}' may be two columns, or one number with a "
                "decimal comma; write the numbers with decimal points"
            )
        return None
    return ","


def _cells(path: Path, number: int, line: str, delimiter: str | None) -> list[str]:
    try:
        cells = line.split() if delimiter is None else next(csv.reader([line], delimiter=delimiter))
    except csv.Error as error:
        raise InputError(f"'{path}', line {number}: {error}") from None
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _is_heading(cells: list[str]) -> bool:
    """Words make a heading. A damaged or missing number doesn't, or it would be lost silently."""
    filled = [cell for cell in cells if cell]
    words = [cell for cell in filled if not (_NUMBER.fullmatch(cell) or _MISSING.fullmatch(cell))]
    return bool(words) and (words[0] == filled[0] or 2 * len(words) >= len(filled))


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    filled = sorted({column for _, cells in rows for column, cell in enumerate(cells) if cell})
    return [(number, [cells[c] for c in filled if c < len(cells)]) for number, cells in rows]


def _check_cells(path: Path, rows: list[Row]) -> None:
    width = len(rows[0][1])
    marked: dict[str, list[tuple[int, str]]] = {".": [], ",": []}
    for number, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"'{path}', line {number}: {len(cells)} values, but line {rows[0][0]} has {width}"
            )
        for cell in cells:
            if not _NUMBER.fullmatch(cell):
                cause = f"'{cell[:40]}' is not a number" if cell else "a value is missing"
                raise InputError(f"'{path}', line {number}: {cause}")
            for mark in marked.keys() & set(cell):
                marked[mark].append((number, cell))
    commas = marked[","]
    if commas and (marked["."] or all(_GROUPED.fullmatch(cell) for _, cell in commas)):
        raise InputError(
            f"'{path}', line {commas[0][0]}: the comma in '{commas[0][1]}' is ambiguous, a decimal "
            "mark or a thousands separator; write every number with a decimal point"
        )


def _value(cell: str) -> float:
    return float(cell.lower().replace(",", ".").replace("d", "e"))
