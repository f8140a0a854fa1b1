"""How far long work has come: a bar on a terminal, and a line now and then in a pipe or a file."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TypeVar

from blochtorrey.runtime.process import is_first_rank

Item = TypeVar("Item")
DELAY = 2.0
_REDRAW = 0.25
# Seconds. The gaps between lines grow from one to the other.
FIRST_LINE, _MOST_SILENCE = 20.0, 600.0
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
# PETSc's options that print as the solver goes.
_PRINTING = ("monitor", "converged_reason", "ksp_view", "snes_view", "converged_rate")
_one_bar = threading.Lock()


class Progress:
    """How far some work has come, as a share of the whole."""

    def __init__(self, label: str = "") -> None:
        self.begin(label)

    def begin(self, label: str) -> None:
        """Starts on some other work, from nothing."""
        self.label, self.done, self._piece = label, 0.0, (0.0, 0.0)
        self._began = time.perf_counter()

    def time_left(self) -> str:
        """That of the present work at its pace so far, or "" if nothing is done yet."""
        if not 0 < (done := self.done) < 1:
            return ""
        seconds = (time.perf_counter() - self._began) * (1 - done) / done
        return (
            f"about {seconds:.0f} s left" if seconds < 120 else f"about {seconds / 60:.0f} min left"
        )

    def begin_piece(self, start: float, stop: float) -> None:
        """Starts the piece of the work from the fraction `start` of the whole to `stop`."""
        self._piece, self.done = (start, stop), start

    def within(self, share: float) -> None:
        """Records that the fraction `share` of the current piece is done."""
        start, stop = self._piece
        self.done = max(self.done, start + min(share, 1.0) * (stop - start))


@contextmanager
def shown(progress: Progress, is_wanted: bool = True) -> Iterator[None]:
    """Shows `progress` during the block. Of nested blocks only the outermost does so."""
    if not (is_wanted and _is_stderr_free() and _one_bar.acquire(blocking=False)):
        yield
        return
    ended = threading.Event()
    # A thread keeps the bar's clock running through a long step that reports nothing.
    painter = threading.Thread(
        target=_paint if sys.stderr.isatty() else _tell, args=(progress, ended), daemon=True
    )
    painter.start()
    try:
        yield
    finally:
        ended.set()
        painter.join()
        _one_bar.release()


def leave_to_parent() -> None:
    """Turns off this process's bars, since its parent has one on the same terminal."""
    _one_bar.acquire()


def with_progress(items: Sequence[Item], label: Callable[[Item], str]) -> Iterator[Item]:
    """Yields the `items`, while a bar counts them and shows the current one's `label`."""
    progress = Progress()
    with shown(progress):
        for number, item in enumerate(items):
            progress.label = f"[{number + 1}/{len(items)}] {label(item)}"
            progress.done = number / len(items)
            yield item


def _is_stderr_free() -> bool:
    if sys.stderr is None or not is_first_rank():
        return False
    from blochtorrey.runtime.options import Options  # a baseline's process must not start PETSc

    return not any(word in name for name in Options().given() for word in _PRINTING)


def _tell(progress: Progress, ended: threading.Event) -> None:
    began, gap = time.perf_counter(), FIRST_LINE
    while not ended.wait(gap):
        seconds, gap = time.perf_counter() - began, min(1.5 * gap, _MOST_SILENCE)
        share = f", {progress.done:.0%} done" if progress.done else ""
        left = f", {text}" if (text := progress.time_left()) else ""
        with suppress(OSError, ValueError):  # nobody reads it any longer
            print(
                f"blochtorrey: {progress.label}{share}, {seconds:.0f} s{left}",
                file=sys.stderr,
                flush=True,
            )


def _paint(progress: Progress, ended: threading.Event) -> None:
    if ended.wait(_REDRAW):
        return
    from tqdm import tqdm  # slow to import, and short runs never need it

    style = {"bar_format": _FORMAT, "leave": False, "dynamic_ncols": True, "smoothing": 0}
    with tqdm(total=1.0, delay=DELAY - _REDRAW, miniters=0, **style) as bar:  # type: ignore[call-overload]
        while not ended.wait(_REDRAW):
            bar.set_description_str(progress.label, refresh=False)
            bar.set_postfix_str(progress.time_left(), refresh=False)
            bar.update(progress.done - bar.n)
