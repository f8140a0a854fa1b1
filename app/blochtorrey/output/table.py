"""The result of a study: a table for the terminal, which can be saved as CSV or JSON."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from blochtorrey.output.endings import require_ending
from blochtorrey.runtime import files

Row = dict[str, Any]


@dataclass(frozen=True)
class Column:
    """A column that shows each row's `key`, in the format `style`.

    If a row has `paper_<key>`, that follows in parentheses. A * marks a key in its `mismatch`.
    """

    key: str
    heading: str
    style: str = ""

    def cell(self, row: Row) -> str:
        text = self._text(row.get(self.key))
        if f"paper_{self.key}" in row:
            text += f" ({self._text(row[f'paper_{self.key}'])})"
        return text + ("*" if self.key in row.get("mismatch", ()) else "")

    def _text(self, value: Any) -> str:
        if value is None:
            return "-"
        return value if isinstance(value, str) else format(value, self.style)


@dataclass
class Table:
    title: str
    columns: Sequence[Column]
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def text(self) -> str:
        lines = [[column.heading for column in self.columns]]
        lines += [[column.cell(row) for column in self.columns] for row in self.rows]
        widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
        layout = list(zip(self.columns, widths, strict=True))
        aligned = (
            "  ".join(
                cell.rjust(width) if column.style else cell.ljust(width)
                for cell, (column, width) in zip(line, layout, strict=True)
            ).rstrip()
            for line in lines
        )
        return "\n".join([self.title, *aligned, *self.notes])


def listing(title: str, lines: Mapping[str, str | None]) -> str:
    """Named lines under a title. Empty ones are left out."""
    return "\n".join([title, *(f"  {name:<10} {text}" for name, text in lines.items() if text)])


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    files.write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def check_target(path: Path) -> None:
    files.check_writable(path, may_be_stream=True)
    require_ending(path, "-report writes JSON or CSV", (".json", ".csv", ".txt"))


def write_report(path: Path, content: Mapping[str, Any], rows: Sequence[Row]) -> None:
    """Writes `rows` as CSV if `path` ends in .csv, and otherwise `content` as JSON."""
    if path.suffix.lower() != ".csv":
        write_json(path, content)
        return
    flat = [_flattened(row) for row in rows]
    text = io.StringIO()
    names = list(dict.fromkeys(key for row in flat for key in row))
    writer = csv.DictWriter(text, names, lineterminator="\n")
    writer.writeheader()
    writer.writerows(flat)
    files.write_text(path, text.getvalue())


def _flattened(row: Row) -> Row:
    flat: Row = {}
    for key, value in row.items():
        if key == "compartments":
            for name, (real, imaginary) in value.items():
                flat |= {f"{name}_real": real, f"{name}_imaginary": imaginary}
        elif isinstance(value, Mapping):
            flat |= {f"{key}_{name}": item for name, item in value.items()}
        elif key == "probes":
            flat[key] = " ".join(str(each["u"]) for each in value if each["t"] == value[-1]["t"])
        elif key == "warnings":
            flat[key] = " | ".join(value)
        else:
            flat[key] = " ".join(map(str, value)) if isinstance(value, list | tuple) else value
    return flat


def counted(number: int, noun: str) -> str:
    """`number` with its `noun`, in the plural unless it is 1."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
