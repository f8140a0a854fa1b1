"""SIGTERM and SIGUSR1, which a batch system sends before it ends a job, as requests to stop."""

import atexit
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_received: list[int] = []


def _note(number: int, frame: object) -> None:
    _received.append(number)


def _note_once(number: int, frame: object) -> None:
    _received.append(number)
    signal.signal(number, signal.SIG_DFL)


def received() -> int:
    """The number of the first signal that this process has noted, or 0."""
    return _received[0] if _received else 0


def note_warning() -> None:
    """From now on SIGUSR1 is recorded too, for a run that is still starting to obey later."""
    signal.signal(signal.SIGUSR1, _note)
    atexit.register(signal.signal, signal.SIGUSR1, signal.SIG_IGN)  # Python would let it kill


@contextmanager
def noted(*others: int) -> Iterator[None]:
    """Within the block the signals are only recorded, for `received`. Blocks may be nested.

    So are some `others`, such as SIGINT, but only once, and not if they are being ignored.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) is _note:
        yield
        return
    before: dict[int, Any] = {
        number: signal.signal(number, _note) for number in (signal.SIGTERM, signal.SIGUSR1)
    }
    heeded = (number for number in others if signal.getsignal(number) != signal.SIG_IGN)
    before |= {number: signal.signal(number, _note_once) for number in heeded}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
        _received.clear()
