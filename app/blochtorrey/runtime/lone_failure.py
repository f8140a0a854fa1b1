"""Tells a failure that every rank meets from one that leaves the other ranks waiting for ever.

A rank that fails waits a while for the rest. If they come, all can raise their errors and go on.
If they don't, they are waiting for this rank somewhere else, and only an abort can end the job.
"""

import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from blochtorrey.errors import InputError, NotConvergedError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm as Comm

PATIENCE_SECONDS = 10.0
# Duplicates of the communicators in use, innermost last. Only ranks that have failed use them.
_failure_comms: list["Comm"] = []


@contextmanager
def failing_together(comm: "Comm") -> Iterator[None]:
    """Aborts the job if an error leaves the block on only some ranks. Collective."""
    _failure_comms.append(comm.Dup())
    try:
        yield
    except NotConvergedError:  # the ranks reach this verdict together
        raise
    except Exception as error:
        abort_if_alone(error, "the end of the block")
        raise
    finally:
        _failure_comms.pop().Free()


def abort_if_alone(error: BaseException, place: str) -> None:
    """Aborts the job unless all ranks of the innermost `failing_together` fail alike at `place`."""
    if not _failure_comms or (comm := _failure_comms[-1]).size == 1:
        return
    failure = (place, isinstance(error, InputError))
    if _all_arrive(comm) and set(comm.allgather(failure)) == {failure}:
        return
    is_expected = isinstance(error, InputError | MemoryError)
    if not is_expected:
        traceback.print_exception(error)
    sys.stderr.write(f"blochtorrey: error on rank {comm.rank}: {described(error)}\n")
    sys.stderr.flush()
    time.sleep(0.2)  # a launcher drops what it hasn't passed on by the time of the abort
    comm.Abort(2 if is_expected else 1)


def described(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return f"out of memory: {error}".removesuffix(": ")
    return str(error) if isinstance(error, InputError) else repr(error)


def _all_arrive(comm: "Comm") -> bool:
    arrival, deadline = comm.Ibarrier(), time.monotonic() + PATIENCE_SECONDS
    while not arrival.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True
