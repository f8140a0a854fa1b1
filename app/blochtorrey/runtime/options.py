"""Checked reading of PETSc's options database, and changes to it that are undone afterwards."""

import ctypes
import functools
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.runtime.petsc import PETSc

_VIEWER = re.compile("monitor|view|converged_reason")
_TRUE, _FALSE = ("", "1", "true", "yes", "on"), ("0", "false", "no", "off")


class Options:
    """The options whose names begin with `prefix`. Names are given without it, and without '-'."""

    def __init__(self, prefix: str | None = "") -> None:
        self.prefix = prefix or ""
        self._database = PETSc.Options()

    def label(self, name: str) -> str:
        return f"-{self.prefix}{name}"

    def has(self, name: str) -> bool:
        return bool(self._database.hasName(self.label(name)))

    def raw(self, name: str) -> str:
        return self._database.getString(self.label(name), "") or ""

    def given(self) -> dict[str, str]:
        """Every option, by its name in lower case. Listing them doesn't count as using them."""
        start = self.prefix.lower()
        pairs = ((name.lower(), value or "") for name, value in self._database.getAll().items())
        return {name[len(start) :]: value for name, value in pairs if name.startswith(start)}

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
            raise self._refusal(name, f"one of {', '.join(allowed)}")
        return self.raw(name).lower()

    def flag(self, name: str) -> bool:
        if self.has(name) and self.raw(name).lower() not in _TRUE + _FALSE:
            raise self._refusal(name, "true or false, or stand alone")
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
            raise self._refusal(name, wanted) from None
        if not all(least <= v < math.inf for v in values) or (single and len(values) > 1):
            raise self._refusal(name, wanted)
        return values

    def _refusal(self, name: str, wanted: str) -> InputError:
        return InputError(f"{self.label(name)} must be {wanted}, not '{self.raw(name)}'")

    @contextmanager
    def overridden(self, values: Mapping[str, Any]) -> Iterator[None]:
        """Sets `values` for the length of a block. None and True stand for a bare flag."""
        wanted = {str(name).lstrip("-"): _as_text(value) for name, value in values.items()}
        for name in wanted:
            if not name[:1].isalpha() or name != "".join(name.split()):
                raise InputError(f"'{name}' is not the name of an option")
        before = {name: self.raw(name) if self.has(name) else None for name in wanted}
        try:
            for name, text in wanted.items():
                self._database.setValue(self.label(name), text or None)
                if text == "false" and _VIEWER.search(name):  # PETSc would write a file "false"
                    self._database.delValue(self.label(name))
            yield
        finally:
            for name, old in before.items():
                self._database.delValue(self.label(name))
                if old is not None:
                    self._database.setValue(self.label(name), old or None)
                    self.has(name)  # keeps it counted as used

    @contextmanager
    def defaults(self, values: Mapping[str, Any]) -> Iterator[None]:
        """Like `overridden`, for just those of `values` that the user hasn't set."""
        given = self.given()
        with self.overridden({k: v for k, v in values.items() if k not in given}):
            yield

    def check_viewer_files(self, comm: Any) -> None:
        """PETSc opens a viewer's file on rank 0 alone, and a failure there hangs the others."""
        for name, value in self.given().items():
            path = Path(value.split(":")[1] if ":" in value else value)
            if not (_VIEWER.search(name) and (":" in value or "/" in value) and path.name):
                continue
            target = path if path.exists() else path.parent
            if not comm.bcast(os.access(target, os.W_OK) and not path.is_dir()):
                self._database.delValue(self.label(name))  # or -log_view fails again at exit
                raise InputError(f"can't write '{path}', which {self.label(name)} names")

    def mark_used(self, names: Iterable[str]) -> None:
        for name in names:
            self.has(name)

    def unused(self) -> list[str]:
        """The options that nothing has read yet."""
        return [name for name in self.given() if not _is_used(self.prefix + name)]


def _as_text(value: Any) -> str:
    if value is None or value is True:
        return ""
    if isinstance(value, list | tuple | np.ndarray):
        return ",".join(map(str, value))
    return "false" if value is False else str(value)


@functools.cache
def _petsc_library() -> ctypes.CDLL:
    return ctypes.CDLL(PETSc.__file__)


def _is_used(name: str) -> bool:
    if hasattr(PETSc.Options, "used"):
        return bool(PETSc.Options().used(name))
    used = ctypes.c_int(0)  # petsc4py wraps this call only from 3.23
    _petsc_library().PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)
