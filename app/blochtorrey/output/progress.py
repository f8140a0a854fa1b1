"""One line on a terminal that says what a long study is doing. Pipes and files get nothing."""

import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from blochtorrey.runtime.process import is_first_rank

Item = TypeVar("Item")


def with_progress(items: Sequence[Item], label: Callable[[Item], str]) -> Iterator[Item]:
    try:
        for number, item in enumerate(items, start=1):
            _show(f"[{number}/{len(items)}] {label(item)}")
            yield item
    finally:
        _show("")


def _show(text: str) -> None:
    if sys.stderr.isatty() and is_first_rank():
        width = shutil.get_terminal_size().columns - 1
        print(f"\r\x1b[K{text[:width]}", end="", file=sys.stderr, flush=True)
