"""Facts about this process that are needed before, or without, PETSc."""

import contextlib
import ctypes
import os
import resource
import sys
from pathlib import Path

MEGABYTE = 2**20
_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "OMPI_COMM_WORLD_RANK")


def launcher_rank() -> str | None:
    """The rank that mpiexec or srun gave this process; None if it was started directly."""
    return next((os.environ[name] for name in _RANK_VARIABLES if name in os.environ), None)


def is_first_rank() -> bool:
    return launcher_rank() in (None, "0")


def kernel_figure(path: str, key: str) -> int | None:
    """The size in bytes on the line `key` of a file such as /proc/meminfo; None if it has none."""
    with contextlib.suppress(OSError):
        for line in Path(path).read_text().splitlines():
            if line.startswith(key):
                return int(line.split()[1]) * 1024
    return None


def peak_bytes() -> int:
    """The peak resident memory of this process."""
    # Unlike ru_maxrss, VmHWM doesn't include the peak of the process that started this one.
    fallback = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    unit = 1 if sys.platform == "darwin" else 1024
    return kernel_figure("/proc/self/status", "VmHWM:") or fallback * unit


def release_freed_memory() -> None:
    """Returns freed memory to the system.

    glibc keeps freed arrays of middling size, where they add to the peak of larger ones.
    """
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def reset_peak() -> None:
    """Starts the peak afresh, where the system allows it (Linux does)."""
    release_freed_memory()
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
