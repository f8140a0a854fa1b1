"""A region drawn on a lattice that is finer than the grid, to show what the grid can't."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.model.arrays.kinds import centres
from blochtorrey.model.region import Region

_USUAL_POINTS, _MOST_POINTS, _MOST_PER_CELL = 2**19, 2**23, 256


@dataclass(frozen=True)
class Drawing:
    lattice: list[np.ndarray]
    inside: np.ndarray
    per_cell: int  # points of the lattice, along each axis

    def place(self, index: Sequence[int] | np.ndarray) -> str:
        parts = zip(AXIS_NAMES, self.lattice, index, strict=False)
        return ", ".join(f"{name} = {along[i]:.3g}" for name, along, i in parts)

    def nx_for(self, width: float) -> int:
        """The nx whose cells are `width` points of the lattice wide."""
        return 4 * math.ceil(max(self.inside.shape) / width / 4)


def drawn(region: Region, counts: Sequence[int]) -> Drawing | None:
    """`region` on a lattice finer than a grid with the nx `counts`, or None if it is too large."""
    per_cell = int(
        np.clip((_USUAL_POINTS / math.prod(counts)) ** (1 / len(counts)), 2, _MOST_PER_CELL)
    )
    if math.prod(counts) * per_cell ** len(counts) > _MOST_POINTS:
        return None
    lattice = [centres(ends, n * per_cell) for ends, n in zip(region.domain, counts, strict=True)]
    return Drawing(lattice, region.marks(np.ix_(*lattice)), per_cell)
