"""How much memory this process has used, how much it may use, and refusal of what won't fit."""

import contextlib
import math
import os
import resource
from pathlib import Path

from blochtorrey.errors import TooLargeError
from blochtorrey.runtime.petsc import MPI, Comm
from blochtorrey.runtime.process import MEGABYTE, kernel_figure

ALWAYS_FITS = 32 * MEGABYTE


def size_text(count: float) -> str:
    """A number of bytes as text in MB, GB or TB."""
    for unit, size in (("TB", 2**40), ("GB", 2**30)):
        if count >= size:
            return (
                f"{count / size:.3g} {unit}" if count < 999 * size else f"{count / size:.1e} {unit}"
            )
    return f"{count / MEGABYTE:.0f} MB"


def _control_group_limit() -> float:
    """The tightest limit of a container or batch job on this process."""
    limits = [math.inf]
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                for folder in (Path(group), *Path(group).parents):
                    with contextlib.suppress(OSError, ValueError):
                        path = Path(f"/sys/fs/cgroup/{controllers}/{folder}/{name}")
                        limits.append(int(path.read_text()))
    return min(limits)


def available_per_rank(comm: Comm) -> float:
    """The bytes that every rank can still allocate, if a node's are shared equally. Collective."""
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    node = min(kernel_figure("/proc/meminfo", "MemAvailable:") or installed, _control_group_limit())
    neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = node / neighbours.size
    neighbours.Free()
    address_limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_limit != resource.RLIM_INFINITY:
        share = min(share, address_limit - (kernel_figure("/proc/self/status", "VmSize:") or 0))
    return comm.allreduce(share, MPI.MIN)


def require(comm: Comm, per_rank: float, what: str) -> None:
    """Raises a TooLargeError unless `what`, at `per_rank` bytes, fits in memory.

    Collective, and `per_rank` must be the same on all ranks.
    """
    if per_rank > ALWAYS_FITS and per_rank > (available := available_per_rank(comm)):
        raise TooLargeError(
            f"{what} needs about {size_text(per_rank)} of memory per rank, and "
            f"{size_text(available)} is available"
        )
