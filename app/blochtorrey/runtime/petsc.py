"""PETSc and MPI, started once, with the few services of the process that every solve needs."""

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import petsc4py
from threadpoolctl import ThreadpoolController

from blochtorrey.errors import InputError
from blochtorrey.runtime.process import threads_are_chosen

petsc4py.init(sys.argv)  # does nothing if the user has started PETSc already

from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402

__all__ = ["MPI", "PETSc"]

Comm: TypeAlias = MPI.Intracomm
Vec: TypeAlias = PETSc.Vec
Mat: TypeAlias = PETSc.Mat
PC: TypeAlias = PETSc.PC
KSP: TypeAlias = PETSc.KSP
SNES: TypeAlias = PETSc.SNES
Viewer: TypeAlias = PETSc.Viewer


def mpi_comm(comm: Any) -> Any:
    """An mpi4py communicator from one of mpi4py's or PETSc's; None is PETSc's world."""
    comm = PETSc.COMM_WORLD if comm is None else comm
    comm = comm.tompi4py() if isinstance(comm, PETSc.Comm) else comm
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm must be an mpi4py or PETSc communicator, not {comm!r}")
    return comm


@contextmanager
def shared_errors(comm: Any) -> Iterator[None]:
    """Raises on every rank an InputError that any rank meets. The body must not communicate."""
    error = None
    try:
        yield
    except InputError as caught:
        error = caught
    if comm.allreduce(error is not None, MPI.LOR):
        first = comm.allreduce(comm.size if error is None else comm.rank, MPI.MIN)
        shared = comm.bcast(error, first)
        raise error if error is not None and comm.rank == first else shared


def on_root(comm: Any, action: Callable[[], Any]) -> Any:
    """Runs `action` on rank 0, and gives all ranks its result or its InputError."""
    with shared_errors(comm):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)


@contextmanager
def petsc_errors_as_input(doing: str) -> Iterator[None]:
    """For PETSc calls that fail only when the options are wrong, and then on every rank."""
    try:
        yield
    except PETSc.Error as error:
        if error.__cause__ is not None:  # from 3.22, what a callback raises arrives wrapped
            raise error.__cause__ from None
        lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:]]
        causes = [line.strip() for line in lines if line.strip() and "() at " not in line]
        cause = " ".join(causes[1:] or causes) or f"error code {error.ierr}"
        raise InputError(f"PETSc refused {doing}: {cause}") from None


@functools.cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found)

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Ranks are the parallelism, unless the user has chosen a number of threads."""
    if threads_are_chosen():
        yield
        return
    with _thread_pools().limit(limits=1):
        yield


@functools.cache
def _event(name: str) -> Any:
    return PETSc.Log.Event(name)


@contextmanager
def logged(name: str, flops: float = 0) -> Iterator[None]:
    """An event of -log_view."""
    event = _event(name)
    event.begin()
    try:
        yield
    finally:
        PETSc.Log.logFlops(flops)
        event.end()
