"""Checked reading of PETSc's options database, and changes to it that are undone afterwards."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.runtime import database, options_file
from blochtorrey.runtime.petsc import Comm, on_root, shared_errors

_VIEWER = re.compile("monitor|view|converged_reason")
_TRUE, _FALSE = ("", "1", "true", "yes", "on"), ("0", "false", "no", "off")


class Options:
    """The options whose names begin with `prefix`. Names are given without it, and without '-'."""

    def __init__(self, prefix: str | None = "") -> None:
        self.prefix = prefix or ""

    def label(self, name: str) -> str:
        """The option as a user types it, with its dash and prefix."""
        return f"-{self.prefix}{name}"

    def has(self, name: str) -> bool:
        """Whether the option is set. This counts as using it."""
        return database.get(self.prefix + name) is not None

    def raw(self, name: str) -> str:
        """The option's text, or "" if it is a bare flag or not set."""
        return database.get(self.prefix + name) or ""

    def given(self) -> dict[str, str]:
        """Every option, by its name in lower case. Listing them doesn't count as using them."""
        start = self.prefix.lower()
        return {name[len(start) :]: value for name, value in database.listed(start).items()}

    def text(self, name: str, default: Any = None) -> Any:
        if not self.has(name):
            return default
        if not self.raw(name):
            raise InputError(f"{self.label(name)} needs a value")
        return self.raw(name)

    def choice(self, name: str, allowed: Sequence[str], default: Any = None) -> Any:
        if not self.has(name):
            return default
        if self.raw(name).lower() not in allowed:
            raise self._invalid(name, f"one of {', '.join(allowed)}")
        return self.raw(name).lower()

    def flag(self, name: str) -> bool:
        if self.has(name) and self.raw(name).lower() not in _TRUE + _FALSE:
            raise self._invalid(name, "true or false, or stand alone")
        return self.has(name) and self.raw(name).lower() in _TRUE

    def numbers(self, name: str, default: Any = None) -> Any:
        return self._list(name, float, "a number, or numbers joined by commas", default)

    def integers(self, name: str, least: int, default: Any = None) -> Any:
        wanted = f"an integer >= {least}, or such integers joined by commas"
        return self._list(name, int, wanted, default, least)

    def number(self, name: str, default: Any = None) -> Any:
        return self._list(name, float, "one number", [default], single=True)[0]

    def integer(self, name: str, least: int, default: Any = None) -> Any:
        return self._list(name, int, f"an integer >= {least}", [default], least, single=True)[0]

    def _list(
        self,
        name: str,
        kind: type,
        wanted: str,
        default: Any,
        least: float = -math.inf,
        single: bool = False,
    ) -> Any:
        if not self.has(name):
            return default
        try:
            values = [kind(part) for part in self.raw(name).split(",")]
        except ValueError:
            raise self._invalid(name, wanted) from None
        if not all(least <= v < math.inf for v in values) or (single and len(values) > 1):
            raise self._invalid(name, wanted)
        return values

    def _invalid(self, name: str, wanted: str) -> InputError:
        return InputError(f"{self.label(name)} must be {wanted}, not '{self.raw(name)}'")

    @contextmanager
    def overridden(self, values: Mapping[str, Any]) -> Iterator[None]:
        """Sets `values` for the length of a block. None and True stand for a bare flag."""
        wanted = {str(name).lstrip("-"): _as_text(value) for name, value in values.items()}
        for name, text in wanted.items():
            if not name[:1].isalpha() or name != "".join(name.split()):
                raise InputError(f"'{name}' is not the name of an option")
            if "\0" in name + text:
                raise InputError(f"the option {name!r} holds a null character")
        check_no_open_prefix()
        before = {self.prefix + name: database.get(self.prefix + name) for name in wanted}
        try:
            for name, text in wanted.items():
                database.put(self.prefix + name, text)
                if text == "false" and _VIEWER.search(name):  # PETSc would write a file "false"
                    database.remove(self.prefix + name)
            yield
        finally:
            for name, old in before.items():
                database.remove(name)
                if old is not None:
                    database.put(name, old)
                    database.get(name)  # keeps it counted as used

    @contextmanager
    def defaults(self, values: Mapping[str, Any]) -> Iterator[None]:
        """Like `overridden`, for just those of `values` that the user hasn't set."""
        given = self.given()
        with self.overridden({k: v for k, v in values.items() if k not in given}):
            yield

    def check_viewer_files(self, comm: Comm) -> None:
        """Raises an InputError if a viewer's file can't be written. Collective.

        PETSc opens the file on rank 0 alone, and a failure there hangs the others.
        """
        if (found := on_root(comm, self._unwritable_viewer_file)) is not None:
            name, path = found
            database.remove(self.prefix + name)  # or -log_view fails again at exit
            raise InputError(f"can't write '{path}', which {self.label(name)} names")

    def _unwritable_viewer_file(self) -> tuple[str, Path] | None:
        for name, value in self.given().items():
            path = Path(value.split(":")[1] if ":" in value else value)
            names_a_file = _VIEWER.search(name) and (":" in value or "/" in value) and path.name
            if names_a_file and not _is_writable(path):
                return name, path
        return None

    def mark_used(self, names: Iterable[str]) -> None:
        for name in names:
            self.has(name)

    def unused(self) -> list[str]:
        """The options that nothing has read yet."""
        start = self.prefix.lower()
        return [name[len(start) :] for name in database.unused() if name.startswith(start)]


def relative_tolerance(options: Options, default: float) -> float:
    """The value of -ksp_rtol under the prefix of `options`."""
    rtol = options.number("ksp_rtol", default)
    if not 0 <= rtol < 1:
        raise InputError(f"{options.label('ksp_rtol')} must be >= 0 and < 1, not {rtol:g}")
    return rtol


def settings_of(options: Mapping[str, Any], comm: Comm) -> dict[str, str]:
    """A caller's options as plain names and values, with files, prefixes and aliases expanded.

    Collective.
    """
    given = [(f"-{str(name).lstrip('-')}", _as_text(value)) for name, value in options.items()]
    if comm.bcast(any(name.lower().startswith("-options_") for name, _ in given)):
        return on_root(comm, lambda: options_file.expanded(given))  # as in PETSc, it reads files
    with shared_errors(comm):
        return options_file.expanded(given)


def check_no_open_prefix() -> None:
    """Raises an InputError if a -prefix_push has no -prefix_pop.

    A script's arguments and .petscrc are read by PETSc itself, which leaves such a prefix open.
    """
    if prefix := database.open_prefix():
        raise InputError(f"-prefix_push {prefix} has no -prefix_pop")


def _is_writable(path: Path) -> bool:
    try:
        if path.exists():
            return not path.is_dir() and os.access(path, os.W_OK)
        return path.parent.is_dir() and os.access(path.parent, os.W_OK)
    except OSError:  # as for a name that is too long
        return False


def _as_text(value: Any) -> str:
    if value is None or value is True:
        return ""
    if isinstance(value, list | tuple | np.ndarray):
        return ",".join(map(str, value))
    return "false" if value is False else str(value)
