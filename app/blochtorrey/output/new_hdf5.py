"""Creating an HDF5 file safely on any file system.

HDF5 writes through a Python file here. It then takes no lock, which some file systems refuse, and
it never sees a write fail, which leaves it with objects that crash the process as it exits.
"""

import io
from pathlib import Path
from typing import Any


class _UnfailingFile(io.FileIO):
    """A file whose writes never raise. It stores the first error, and writes nothing after it."""

    error: BaseException | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except BaseException as error:  # an interrupt would do the same harm
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


class NewHdf5:
    """A new HDF5 `file`. An error in writing it is raised by the next `check` or `close`."""

    def __init__(self, path: Path) -> None:
        import h5py

        self._raw = _UnfailingFile(path, "w+")
        self.file = h5py.File(self._raw, "w")

    def check(self) -> None:
        if self._raw.error is not None:
            raise self._raw.error

    def close(self) -> None:
        self.abandon()
        self.check()

    def abandon(self) -> None:
        self.file.close()
        self._raw.close()
