"""The places at which data are sampled."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from blochtorrey.model.hats import Hats


@dataclass(frozen=True)
class Patch:
    """Some time levels of a box of grid points, indexed [t, x, y, z]."""

    coordinates: Mapping[str, np.ndarray]  # t and the axes, shaped to broadcast
    levels: np.ndarray  # counted from 0; the small steps to level 1 are fractions
    box: tuple[slice, ...]  # its place among the grid's points, boundary points counted
    axes: tuple[np.ndarray, ...]  # the whole grid's points
    nt: int
    fitted_spacings: tuple[float, ...] | None = None  # None on uniform points

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.levels), *(part.stop - part.start for part in self.box))

    @property
    def is_fitted(self) -> bool:
        return self.fitted_spacings is not None

    def hats(self, axis: int) -> Hats:
        points = self.axes[axis]
        if self.fitted_spacings is None:
            return Hats(points, (points[-1] - points[0]) / (len(points) - 1))
        return Hats(points, self.fitted_spacings[axis])
