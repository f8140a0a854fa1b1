"""The block of grid points and time levels on which data are sampled."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from blochtorrey.numerics.hats import Hats


@dataclass(frozen=True)
class Patch:
    """Some time levels of a box of grid points, indexed [t, x, y, z]."""

    coordinates: Mapping[str, np.ndarray]  # t and the axes, shaped to broadcast
    levels: np.ndarray  # counted from 0; the start-up steps before level 1 are fractions
    box: tuple[slice, ...]  # its place among the grid's points, boundary points counted
    axes: tuple[np.ndarray, ...]  # the whole grid's points
    nt: int
    hats: tuple[Hats, ...]  # of each axis
    is_fitted: bool = False  # on a fitted mesh, rough data get cell averages

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.levels), *(part.stop - part.start for part in self.box))
