"""Camino's scheme files, MRtrix's gradient tables, and FSL's b-values and directions."""

import re
from pathlib import Path

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.mri.acquisition.protocol import MOST_ROWS, require_few_rows
from blochtorrey.readers.csv.cells import Row, fault, is_label, is_number, value_of
from blochtorrey.readers.text import read_text

# For each of Camino's formats, what a row holds and how many numbers that may be.
_ROWS = {"STEJSKALTANNER": ("x y z |g| Delta delta TE", (6, 7)), "BVECTOR": ("x y z b", (4,))}
_VERSIONS = {"1": "STEJSKALTANNER", "2": "BVECTOR"} | {v: v for v in (*_ROWS, "GRADIENT_WAVEFORM")}


def read_number_rows(path: Path, kind: str) -> list[Row]:
    """The file's lines as rows of cells, without blank lines and comments after # or %."""
    rows, lines = [], read_text(path, kind).split("\n")
    if len(lines) > MOST_ROWS:
        count = sum(bool(re.match(r"\W*\d", line)) for line in lines)
        require_few_rows(count, f"the {kind} '{path}'")
    for number, line in enumerate(lines, start=1):
        text = re.split("[#%]", line)[0].replace("\N{MINUS SIGN}", "-")
        cells = re.findall(r'[^\s;"]+', text)
        require_few_rows(len(cells), f"the {kind} '{path}'")  # FSL's are on one line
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


def read_camino(path: Path) -> tuple[str, list[Row]]:
    """A Camino scheme's version, and its rows without the headings."""
    version, rows = "STEJSKALTANNER", list[Row]()
    for row in read_number_rows(path, "scheme file"):
        if named := re.match(r"version\W*(\w*)", row.text, re.I):
            found = _VERSIONS.get(named[1].upper())
            if found is None or (rows and found != version):
                cause = "the one VERSION must be STEJSKALTANNER, BVECTOR or GRADIENT_WAVEFORM"
                raise fault(path, row.line, f"{cause}, not '{row.text[:40]}'")
            version = found
        elif rows or not _is_heading(row):
            rows.append(row)
    if not rows:
        raise InputError(f"the scheme file '{path}' holds no rows of numbers")
    return version, rows


def read_mrtrix(path: Path) -> list[Row]:
    """The rows of a gradient table, without a heading or a count before them."""
    rows = read_number_rows(path, "gradient table")
    if rows and (_is_heading(rows[0]) or rows[0].cells == [str(len(rows) - 1)]):
        del rows[0]
    if not rows:
        raise InputError(f"the gradient table '{path}' holds no rows of x y z b")
    return rows


def _is_heading(row: Row) -> bool:
    return 2 * sum(map(is_label, row.cells)) >= len(row.cells)


def table_of(path: Path, rows: list[Row], version: str) -> np.ndarray:
    """The `rows` of that `version` as numbers, with a TE of 0 where they have none."""
    (names, counts), table = _ROWS[version], [numbers_of(path, row) for row in rows]
    for row, values in zip(rows, table, strict=True):
        if len(values) not in counts:
            hint = "; rows of x y z b need VERSION: BVECTOR, or -grad" * (len(values) == 4)
            raise fault(path, row.line, f"{len(values)} numbers, but a row is {names}{hint}")
        if len(values) != len(table[0]):
            cause = f"{len(values)} numbers, but line {rows[0].line} has {len(table[0])}"
            raise fault(path, row.line, cause)
    return np.pad(table, ((0, 0), (0, max(counts) - len(table[0]))))


def blocks_of(path: Path, row: Row) -> tuple[float, np.ndarray]:
    """A row of GRADIENT_WAVEFORM: the length of its blocks, and the gradient [block, 3] in each."""
    count, step, *gradients = *numbers_of(path, row), *[0.0] * (len(row.cells) < 2)
    if len(gradients) != 3 * count or not gradients or count % 1:
        cause = (
            f"a row is K, dt and then K times x y z, but K = {count:g} has {len(gradients)} more"
        )
        raise fault(path, row.line, cause)
    if not (0 < step < 1e50 and (np.abs(gradients) < 1e50).all()):
        raise fault(path, row.line, "dt must be positive, and the gradients finite")
    return step, np.reshape(gradients, (-1, 3))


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
