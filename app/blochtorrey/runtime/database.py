"""PETSc's options database through its C interface, which doesn't truncate values.

petsc4py cuts a value at 1,023 characters, and at its first space when it lists them all.
"""

import ctypes
import os
from collections.abc import Iterator
from ctypes import POINTER, byref, c_char_p, c_int, c_void_p

import numpy as np

from blochtorrey.runtime.petsc import PETSc

_LIBRARY = ctypes.PyDLL(PETSc.__file__)
_GLOBAL = None  # a null pointer stands for the one database that all solvers read
_PetscInt = np.ctypeslib.as_ctypes_type(PETSc.IntType)
_Free = ctypes.PYFUNCTYPE(c_int, c_char_p, c_int, c_char_p, c_char_p)


def _check(code: int) -> None:
    if code:
        raise PETSc.Error(code)


def _key(name: str) -> bytes:
    return os.fsencode(f"-{name}")


def get(name: str) -> str | None:
    """The value, "" for a bare flag, or None if it isn't set. This counts as using the option."""
    value, is_set = c_char_p(), c_int(0)
    _check(_LIBRARY.PetscOptionsFindPair(_GLOBAL, None, _key(name), byref(value), byref(is_set)))
    return os.fsdecode(value.value or b"") if is_set else None


def put(name: str, value: str) -> None:
    _check(_LIBRARY.PetscOptionsSetValue(_GLOBAL, _key(name), os.fsencode(value)))


def remove(name: str) -> None:
    _check(_LIBRARY.PetscOptionsClearValue(_GLOBAL, _key(name)))


def unused() -> dict[str, str]:
    """The options that nothing has read, by their names in lower case."""
    count, names, values = _PetscInt(0), POINTER(c_char_p)(), POINTER(c_char_p)()
    lists = (_GLOBAL, byref(count), byref(names), byref(values))
    _check(_LIBRARY.PetscOptionsLeftGet(*lists))
    pairs = [(names[i], values[i] or b"") for i in range(count.value)]
    _check(_LIBRARY.PetscOptionsLeftRestore(*lists))
    return {os.fsdecode(name).lower(): os.fsdecode(value) for name, value in pairs}


def listed(prefix: str) -> dict[str, str]:
    """The options whose names begin with `prefix`, in lower case. None of them becomes used."""
    found = {name: value for name, value in unused().items() if name.startswith(prefix)}
    for name in _possible_names():
        if name.startswith(prefix) and name not in found and _is_used(name):
            found[name] = get(name) or ""
    return dict(sorted(found.items()))


def _possible_names() -> Iterator[str]:
    """Every option's name, and perhaps words of values, since PETSc lists both in one string."""
    text = c_char_p()
    _check(_LIBRARY.PetscOptionsGetAll(_GLOBAL, byref(text)))
    words = os.fsdecode(text.value or b"").lower().split(" ")
    free = _Free(c_void_p.in_dll(_LIBRARY, "PetscTrFree").value or 0)  # what PetscFree calls
    _check(free(text, 0, b"", b""))
    return (word[1:] for word in words if word.startswith("-"))


def _is_used(name: str) -> bool:
    is_used = c_int(0)
    _check(_LIBRARY.PetscOptionsUsed(_GLOBAL, os.fsencode(name), byref(is_used)))
    return bool(is_used)


def open_prefix() -> str:
    """What PETSc would put before the name of a new option, after a push with no pop."""
    probe = "blochtorrey_probe"
    put(probe, "")
    name = next(name for name in unused() if name.endswith(probe))
    remove(name)
    return name.removesuffix(probe)
