"""The one place where users' text files are decoded."""

import codecs
from pathlib import Path

from blochtorrey.errors import InputError

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def read_text(path: Path, kind: str) -> str:
    """The decoded text of a file, with plain newlines and spaces. `kind` names it in errors."""
    try:
        raw = path.read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"can't read the {kind} '{path}': {cause}") from None
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Keys, numbers and formulas are ASCII, so the choice of code page affects only comments.
        text = raw.decode("cp1252", errors="replace") if encoding == "utf-8" else "\0"
    if "\0" in text:
        raise InputError(f"the {kind} '{path}' is not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
    return text.lstrip("\N{ZERO WIDTH NO-BREAK SPACE}").rstrip("\x1a")


def _encoding(raw: bytes) -> str:
    for marks, encoding in _MARKS:
        if raw.startswith(marks):
            return encoding
    if raw[1::2].count(0) > len(raw) / 4:
        return "utf-16-le"
    if raw[::2].count(0) > len(raw) / 4:
        return "utf-16-be"
    return "utf-8"
