"""Huge pages for PETSc's work vectors.

NumPy asks Linux for them and PETSc's allocator doesn't. It then takes a page fault for every 4 kB
of a new vector, which costs as much as several passes over it.
"""

import ctypes
import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import POINTER, c_int, c_size_t, c_void_p

from blochtorrey.runtime.petsc import PETSc

LARGE = 2**22  # bytes
# PETSc's hook for every allocation: the size, whether to clear, where from, and the result.
_Allocate = ctypes.PYFUNCTYPE(
    c_int, c_size_t, ctypes.c_bool, c_int, c_void_p, c_void_p, POINTER(c_void_p)
)


@contextmanager
def huge_pages() -> Iterator[None]:
    """Within the block, PETSc's allocator asks for huge pages for arrays of `LARGE` or more."""
    if not hasattr(mmap, "MADV_HUGEPAGE"):
        yield
        return
    hook, libc = c_void_p.in_dll(ctypes.PyDLL(PETSc.__file__), "PetscTrMalloc"), ctypes.CDLL(None)
    usual = hook.value
    allocate = _Allocate(usual or 0)

    def advised(
        size: int, clears: bool, line: int, function: int, file: int, result: ctypes.Array[c_void_p]
    ) -> int:
        if (
            error := allocate(size, clears and size < LARGE, line, function, file, result)
        ) or size < LARGE:
            return error
        start = result[0] or 0
        first, last = (
            -(-start // mmap.PAGESIZE) * mmap.PAGESIZE,
            (start + size) // mmap.PAGESIZE * mmap.PAGESIZE,
        )
        pages = c_void_p(first), c_size_t(last - first)
        libc.madvise(*pages, mmap.MADV_HUGEPAGE)
        if clears:  # pages that are given back come again as zeros, when they are first used
            is_dropped = libc.madvise(*pages, mmap.MADV_DONTNEED) == 0
            ctypes.memset(start, 0, first - start if is_dropped else size)
            ctypes.memset(last, 0, start + size - last)
        return 0

    callback = _Allocate(advised)
    hook.value = ctypes.cast(callback, c_void_p).value
    try:
        yield
    finally:
        hook.value = usual
