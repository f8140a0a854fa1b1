"""Arrays that know more than their values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from blochtorrey.model.label_image import LabelImage

ARRAY_FILE_ENDINGS = (".npy", ".csv", ".nii", ".nii.gz")


class CsvArray(np.ndarray):
    """Entries at its edges may be NaN, which is a fault unless they turn out to lie on a face."""

    faults: Sequence[tuple[tuple[int, ...], str]] = ()  # each one's index, and the message


class CoordinateTable(CsvArray):
    """Two columns read from a CSV file in 1D: position or row number, then value."""


class PositionTable(CoordinateTable):
    """Its header says that the first column holds positions."""


class NumberedTable(CoordinateTable):
    """Its header says that the first column holds row numbers."""


@dataclass(frozen=True, eq=False)
class PinnedArray:
    """An array with the coordinates of its entries, which no grid changes."""

    given: np.ndarray
    places: tuple[np.ndarray, ...]  # along each axis in space, rising or falling
    times: np.ndarray | None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.given, dtype) if copy else np.asarray(self.given, dtype)


@dataclass(frozen=True, eq=False)
class VoxelArray(PinnedArray):
    """Of the shape of a region's image, and so constant within each of its voxels."""

    image: LabelImage


def as_voxels(data: Any, image: LabelImage | None) -> Any:
    """`data` as they are, unless they are an array with a value for each voxel of an image."""
    if image is None:
        return data
    if not isinstance(data, np.ndarray) or data.dtype.kind not in "biuf":
        return data
    if values_of(data).shape[-len(image.shape) :] != image.shape:
        return data
    return VoxelArray(data, tuple(map(centres, image.domain, image.shape)), None, image)


def centres(ends: Sequence[float], count: int) -> np.ndarray:
    return ends[0] + (np.arange(count) + 0.5) * ((ends[1] - ends[0]) / count)


def values_of(array: np.ndarray | PinnedArray) -> np.ndarray:
    array = array.given if isinstance(array, PinnedArray) else array
    return np.asarray(array)[:, 1] if isinstance(array, CoordinateTable) else array


def names_array_file(text: str) -> bool:
    """Whether `text` is the name of a file that holds an array, and so no formula."""
    return text.strip().lower().endswith(ARRAY_FILE_ENDINGS)
