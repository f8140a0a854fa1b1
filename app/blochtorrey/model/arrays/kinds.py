"""Arrays that know more than their values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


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


def values_of(array: np.ndarray) -> np.ndarray:
    return np.asarray(array)[:, 1] if isinstance(array, CoordinateTable) else array
