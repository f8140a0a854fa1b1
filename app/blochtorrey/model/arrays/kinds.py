"""Arrays that carry more than values: their entries' coordinates, or where a file had gaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from blochtorrey.model.label_image import LabelImage

ARRAY_FILE_ENDINGS = (".npy", ".csv", ".nii", ".nii.gz")


class CsvArray(np.ndarray):
    """An array from a CSV file. A NaN at its edge is an error unless it lies on a face."""

    faults: Sequence[tuple[tuple[int, ...], str]] = ()  # each one's index, and the message


class CoordinateTable(CsvArray):
    """Two columns read from a CSV file in 1D: position or row number, then value."""


class PositionTable(CoordinateTable):
    """A table whose header says that the first column holds positions."""


class NumberedTable(CoordinateTable):
    """A table whose header says that the first column holds row numbers."""


@dataclass(frozen=True, eq=False)
class PinnedArray:
    """An array with fixed coordinates for its entries, so that it means the same on every grid."""

    given: np.ndarray
    places: tuple[np.ndarray, ...]  # along each axis in space, rising or falling
    times: np.ndarray | None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.given, dtype) if copy else np.asarray(self.given, dtype)


@dataclass(frozen=True, eq=False)
class VoxelArray(PinnedArray):
    """An array with one value for each voxel of a region's image, constant within the voxel."""

    image: LabelImage


def as_voxels(data: Any, image: LabelImage | None) -> Any:
    """`data` as a `VoxelArray` if its last axes have the image's shape, and otherwise unchanged."""
    if image is None:
        return data
    if not isinstance(data, np.ndarray) or data.dtype.kind not in "biuf":
        return data
    if values_of(data).shape[-len(image.shape) :] != image.shape:
        return data
    return VoxelArray(data, tuple(map(centres, image.domain, image.shape)), None, image)


def centres(ends: Sequence[float], count: int) -> np.ndarray:
    """The centres of `count` equal cells between the two `ends`."""
    return ends[0] + (np.arange(count) + 0.5) * ((ends[1] - ends[0]) / count)


def values_of(array: np.ndarray | PinnedArray) -> np.ndarray:
    """The values alone, without the coordinates that a table or a `PinnedArray` carries."""
    array = array.given if isinstance(array, PinnedArray) else array
    return np.asarray(array)[:, 1] if isinstance(array, CoordinateTable) else array


def names_array_file(text: str) -> bool:
    """Whether `text` is the name of a file that holds an array, and so no formula."""
    return text.strip().lower().endswith(ARRAY_FILE_ENDINGS)
