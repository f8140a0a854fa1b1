"""The plain lists of numbers that MRI tools write, with comments and any spacing."""

import re
from pathlib import Path

from blochtorrey.model.csv_cells import Row, fault, is_number, value_of
from blochtorrey.model.text_file import read_text


def read_number_rows(path: Path, kind: str) -> list[Row]:
    """The lines that hold more than a comment, which starts with # or %."""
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
