"""Matplotlib figures that need no screen and are written atomically."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from blochtorrey.errors import InputError
from blochtorrey.runtime import files

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def check_target(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"-plot must name a file that ends in {', '.join(_FORMATS)}, not '{path}'")
    files.check_writable(path)


@contextmanager
def figure(path: Path, title: str, rows: int, columns: int, **subplot: Any) -> Iterator[list[Any]]:
    """Yields a figure's panels in reading order, then drops the empty ones and saves it."""
    from matplotlib.figure import Figure  # slow to import, and most runs draw nothing

    width = max(4.3 * columns, 6.4)
    drawing = Figure(figsize=(width, 3.5 * rows + 0.5), layout="constrained")
    drawing.suptitle(title.replace("$", r"\$"))  # a file's name is not mathematics
    panels = list(drawing.subplots(rows, columns, squeeze=False, subplot_kw=subplot).flat)
    yield panels
    for panel in panels:
        if not panel.has_data():
            panel.remove()
    with files.replacing(path) as temporary:
        drawing.savefig(temporary, dpi=100)
