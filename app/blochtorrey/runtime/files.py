"""Atomic writes: a file appears complete or not at all."""

import contextlib
import os
import secrets
import shutil
import signal
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from blochtorrey.errors import InputError


class WriteError(InputError):
    """A result that could not be written, though nothing is wrong with the problem."""


def _is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


def _temporary_beside(path: Path, owner: Path | None = None) -> Path:
    """A hidden name in the folder of `path`: random, or fixed by the `owner`, a checkpoint.

    So the unfinished file of a run that was killed is replaced when the run is restarted.
    """
    token = secrets.token_hex(4)
    if owner is not None:
        token = f"{zlib.crc32(os.fsencode(owner.resolve()) + os.fsencode(path.name)):08x}"
    return path.with_name(f".{path.stem[:40]}.{token}.part{path.suffix}")


def check_writable(path: Path, may_be_stream: bool = False) -> None:
    """Raises an InputError unless `path` can be written, as a trial file beside it shows."""
    try:
        if may_be_stream and _is_stream(path):
            return
        if path.exists() and not path.is_file():
            raise InputError(f"can't write '{path}': it is a folder or a device, not a file")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"can't write '{path}': it is read-only")
        trial = _temporary_beside(path.resolve())
        trial.touch()
        trial.unlink()
    except FileNotFoundError:
        raise InputError(f"can't write '{path}': there is no folder to hold it") from None
    except OSError as error:
        raise InputError(f"can't write '{path}': {error.strerror}") from None


@contextlib.contextmanager
def write_errors(path: Path) -> Iterator[None]:
    """Turns whatever a library raises while writing into a WriteError, which ranks can share."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        number = getattr(error, "errno", None)
        cause = os.strerror(number) if number else " ".join(str(error).split())
        raise WriteError(f"can't write '{path}': {cause or type(error).__name__}") from error


@contextlib.contextmanager
def draft(path: Path, owner: Path | None = None) -> Iterator[Path]:
    """A temporary name beside `path`. Its file is removed after the block, unless published."""
    temporary = _temporary_beside(path.resolve(), owner)
    try:
        with _signals_as_exits():
            yield temporary
    finally:
        with contextlib.suppress(OSError):  # it would hide the error that matters
            temporary.unlink()


def publish(temporary: Path, path: Path) -> None:
    """Flushes a finished draft to disk, and renames it to `path` atomically."""
    with temporary.open("rb") as written:
        os.fsync(written.fileno())
    with contextlib.suppress(OSError):  # no earlier file, or a file system without modes
        shutil.copymode(path, temporary)
    temporary.replace(path.resolve())


@contextlib.contextmanager
def replacing(path: Path, owner: Path | None = None) -> Iterator[Path]:
    """A temporary name to write to; the file takes the place of `path` if the block ends well."""
    with draft(path, owner) as temporary, write_errors(path):
        yield temporary
        publish(temporary, path)


def write_text(path: Path, text: str) -> None:
    destination = contextlib.nullcontext(path) if _is_stream(path) else replacing(path)
    with write_errors(path), destination as name:
        name.write_text(text, encoding="utf-8")


@contextlib.contextmanager
def _signals_as_exits() -> Iterator[None]:
    """Lets a run that is stopped while writing remove its unfinished file."""

    def leave(number: int, frame: Any) -> None:
        raise SystemExit(128 + number)

    is_main = threading.current_thread() is threading.main_thread()
    fatal = [s for s in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(s) == signal.SIG_DFL]
    for number in fatal if is_main else ():
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in fatal if is_main else ():
            signal.signal(number, signal.SIG_DFL)
