"""One BLAS thread for each rank, except in a library whose number of threads the user chose."""

import functools
import os
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

_FOR_ALL = "OMP_NUM_THREADS"
# By threadpoolctl's names for the libraries.
_OWN_VARIABLES = {
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
    "accelerate": "VECLIB_MAXIMUM_THREADS",
}
_is_limited = False


def _is_set(variable: str) -> bool:
    return bool(os.environ.get(variable, "").strip())


def default_to_one_thread() -> None:
    """Sets the threading variables that the user hasn't to 1. Call it before any BLAS loads."""
    if not _is_set(_FOR_ALL):
        for variable in (_FOR_ALL, *_OWN_VARIABLES.values()):
            if not _is_set(variable):
                os.environ[variable] = "1"


@functools.cache
def _pools_other_than(chosen: tuple[str, ...]) -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)

    pools = ThreadpoolController()
    libraries = {pool.internal_api for pool in pools.lib_controllers}
    if chosen:
        libraries -= {*chosen, "flexiblas"}  # it would pass a limit on to the library behind it
    return pools.select(internal_api=list(libraries))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limits BLAS to one thread within the block, since ranks are the parallelism.

    Nested use costs next to nothing.
    """
    global _is_limited
    if _is_limited or _is_set(_FOR_ALL):
        yield
        return
    chosen = tuple(library for library, variable in _OWN_VARIABLES.items() if _is_set(variable))
    with _pools_other_than(chosen).limit(limits=1):
        _is_limited = True
        try:
            yield
        finally:
            _is_limited = False
