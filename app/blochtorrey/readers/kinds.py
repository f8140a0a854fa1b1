"""Arrays that carry what their file says of them: where their entries lie, or where it had gaps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from blochtorrey.readers.placement import Placement


class FileArray(np.ndarray):
    """An array whose attributes survive pickling. Its slices and copies don't have them."""

    smooth: bool | None = None  # what a region's table says of its wall, if anything

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (type(self), np.asarray(self), vars(self))

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return self.__reduce__()


def _restored(kind: type[FileArray], values: np.ndarray, attributes: dict[str, Any]) -> FileArray:
    array = values.view(kind)
    vars(array).update(attributes)
    return array


class CsvArray(FileArray):
    """An array from a CSV file. A NaN at its edge is an error unless it lies on a face."""

    faults: Sequence[tuple[tuple[int, ...], str]] = ()  # each one's index, and the message


class CoordinateTable(CsvArray):
    """Two columns read from a CSV file in 1D: position or row number, then value."""


class PositionTable(CoordinateTable):
    """A table whose header says that the first column holds positions."""


class NumberedTable(CoordinateTable):
    """A table whose header says that the first column holds row numbers."""


class GridTable(CsvArray):
    """Values [x, y, z] from a CSV file that gives their rising `places` along some axes."""

    places: Sequence[np.ndarray | None] = ()


class ImageArray(FileArray):
    """The voxels of a NIfTI image. Scaled whole numbers are right to half of their `quantum`."""

    placement: Placement | None = None
    quantum = 0.0
    fills_domain = False  # with its voxels, as the region's image does
