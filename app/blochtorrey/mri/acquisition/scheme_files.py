"""Camino's scheme files, and FSL's files of b-values and directions."""

import re
from pathlib import Path

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.readers.csv.cells import Row, fault, is_label, is_number, value_of
from blochtorrey.readers.text import read_text

_COLUMNS = "x y z |g| Delta delta TE"


def read_number_rows(path: Path, kind: str) -> list[Row]:
    """The file's lines as rows of cells, without blank lines and comments after # or %."""
    rows = []
    for number, line in enumerate(read_text(path, kind).split("\n"), start=1):
        text = re.split("[#%]", line)[0].replace("\N{MINUS SIGN}", "-")
        cells = re.findall(r'[^\s;"]+', text)
        has_decimal_commas = len(cells) > 1 and "." not in text and all(map(is_number, cells))
        if not has_decimal_commas:
            cells = re.findall(r'[^\s;",]+', text)
        if cells:
            rows.append(Row(number, text.strip(), cells, is_comment=False))
    return rows


def numbers_of(path: Path, row: Row) -> list[float]:
    for cell in row.cells:
        if not is_number(cell):
            raise fault(path, row.line, f"'{cell[:40]}' is not a number")
    return [value_of(cell) for cell in row.cells]


def read_camino(path: Path) -> tuple[np.ndarray, list[int]]:
    """A Camino scheme as [row, 7], with a TE of 0 where there is none, and each row's line."""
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


def read_fsl(bval: Path, bvec: Path) -> tuple[np.ndarray, np.ndarray]:
    """The b-values, and the directions as [measurement, 3]. Either file may be transposed."""
    b = np.concatenate(_rows(bval, "bval file"))
    rows = _rows(bvec, "bvec file")
    lengths = sorted({len(row) for row in rows})
    if (len(rows), lengths) not in ((3, [len(b)]), (len(b), [3])):
        shapes = " or ".join(dict.fromkeys([f"3 rows of {len(b)}", f"{len(b)} rows of 3"]))
        raise InputError(
            f"the bval file '{bval}' has {len(b)} values, so the bvec file '{bvec}' needs "
            f"{shapes}, not {len(rows)} of " + " or ".join(map(str, lengths))
        )
    vectors = np.array(rows)
    is_transposed = len(rows) != 3
    if vectors.shape == (3, 3):  # FSL's own layout, unless the other has more unit vectors
        is_transposed = _unit_count(vectors[b > 0]) > _unit_count(vectors.T[b > 0])
    return b, vectors if is_transposed else vectors.T


def _rows(path: Path, kind: str) -> list[list[float]]:
    rows = [numbers_of(path, row) for row in read_number_rows(path, kind)]
    if not rows:
        raise InputError(f"the {kind} '{path}' holds no numbers")
    return rows


def _unit_count(vectors: np.ndarray) -> int:
    return int(np.isclose(np.linalg.norm(vectors, axis=1), 1, atol=0.01).sum())
