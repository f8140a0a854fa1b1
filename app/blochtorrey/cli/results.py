"""A command's output files: checked before the work, and each written even if another fails."""

import os
import signal
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.model.problem_file import MAY_BE_FILES, array_paths
from blochtorrey.output import figures, table
from blochtorrey.readers.arrays import files_of, names_array_file
from blochtorrey.runtime import files
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm, on_root, shared_errors

Writer = Callable[[Path], None]
_INPUTS = ("problem", "input", "scheme", "bval", "bvec", "grad", "waveform", "data")


class Results:
    """Results are written inside a `with` block, whose end raises one error for all that failed.

    Every method is collective. A path of None stands for a result that was not asked for.
    """

    def __init__(self, comm: Comm) -> None:
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would abort at a closed pipe
        self.written: set[Path] = set()
        self._comm, self._options = comm, Options()
        given = (name for name in _INPUTS if name in self._options.given())
        self._taken = {Path(self._options.raw(name)).resolve(): f"-{name}" for name in given}
        for name in self._options.given().keys() & set(MAY_BE_FILES):
            texts = (self._options.raw(name), *self._options.raw(name).split(","))
            for text in filter(names_array_file, texts):
                self._taken |= {file.resolve(): f"-{name}" for file in files_of(Path(text.strip()))}
        if "problem" in self._options.given():
            for file in on_root(comm, lambda: array_paths(Path(self._options.raw("problem")))):
                self._taken.setdefault(file.resolve(), "an array of -problem")
        self._failures: list[str] = []
        self._has_files = self._pipe_is_closed = False

    def path(self, option: str, check: Callable[[Path], None], default: Any = None) -> Path | None:
        """The file that `option` names, refused now if `check` finds that it can't be written."""
        name = self._options.text(option, default)
        if name is None:
            return None
        path = Path(name)
        on_root(self._comm, lambda: check(path))
        self.reserve(path, f"-{option}")
        return path

    def reserve(self, path: Path, owner: str) -> None:
        """Claims `path` for `owner`, and raises an InputError if an input or a result has it."""
        self._has_files = True
        other = self._taken.setdefault(path.resolve(), owner)
        if other != owner:
            raise InputError(f"{owner} and {other} name the same file, '{path}'")

    def report(self) -> Path | None:
        return self.path("report", table.check_target)

    def plot(self, default: Any = None) -> Path | None:
        return self.path("plot", figures.check_target, default)

    def write_together(self, path: Path | None, writer: Writer, is_first: bool = False) -> None:
        """Runs a collective `writer`, and defers any failure to the end of the block.

        If it `is_first` there is no work to lose yet, so bad input ends the command at once.
        """
        if path is None:
            return
        try:
            writer(path)
        except InputError as error:
            if is_first and not isinstance(error, files.WriteError):
                raise
            lead = f"can't write '{path}': "
            self._failures.append(lead + str(error).removeprefix(lead))
        else:
            self.written.add(path)

    def write(self, path: Path | None, writer: Writer, is_first: bool = False) -> None:
        """As `write_together`, for a `writer` that runs on rank 0 alone."""

        def on_rank_zero(target: Path) -> None:
            with shared_errors(self._comm), files.write_errors(target):
                if self._comm.rank == 0:
                    writer(target)

        self.write_together(path, on_rank_zero, is_first)

    def write_report(
        self, path: Path | None, content: Mapping[str, Any], rows: Sequence[table.Row]
    ) -> None:
        self.write(path, lambda target: table.write_report(target, content, rows))

    def say(self, text: str) -> None:
        """Prints `text` on rank 0. A closed pipe doesn't keep the files from being written."""
        error = on_root(self._comm, lambda: _print(text))
        if isinstance(error, BrokenPipeError):  # the reader has had enough, as `head` does
            if not self._has_files:
                raise error
            self._pipe_is_closed = True
        elif error is not None:
            self._failures.append(f"can't write to standard output: {error.strerror}")

    def warn(self, text: str) -> None:
        if self._comm.rank == 0:
            print(f"blochtorrey: warning: {text}", file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        failures = "; ".join(self._failures)
        if failures and isinstance(error, NotConvergedError):
            raise NotConvergedError(f"{error}; also, {failures}", error.reason)
        if failures and isinstance(error, InputError):
            raise InputError(f"{error}; also, {failures}")
        if failures and error is None:
            raise InputError(failures)
        if self._pipe_is_closed and error is None:
            raise BrokenPipeError


def _print(text: str) -> OSError | None:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        # Python would try the unwritten text again as it exits, and change the status.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        return error
    return None
