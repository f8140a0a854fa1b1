"""What a grid can't show of a region: walls that leak, and parts that may be missed.

The region is drawn on a finer lattice. What no box of a cell's size can cover is thin. It counts
if it is long too, as the slivers along a smooth wall and the tips of corners are not.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from blochtorrey.model.arrays.kinds import centres
from blochtorrey.model.checks import AXIS_NAMES
from blochtorrey.model.hats import interval_count
from blochtorrey.model.region import Region

_USUAL_POINTS, _MOST_POINTS, _MOST_PER_CELL = 2**17, 2**23, 256
_LONG = 3  # cells


def about_region(region: Region, axes: Sequence[np.ndarray]) -> tuple[str, int] | None:
    """A warning, and the nx that would do. `axes` hold the faces."""
    counts = [interval_count(points) for points in axes]
    if region.voxels is not None and all(
        n % v == 0 for n, v in zip(counts, region.voxels, strict=True)
    ):
        return None
    per_cell = int(
        np.clip((_USUAL_POINTS / math.prod(counts)) ** (1 / len(axes)), 2, _MOST_PER_CELL)
    )
    if math.prod(counts) * per_cell ** len(axes) > _MOST_POINTS:
        return None
    lattice = [centres(ends, n * per_cell) for ends, n in zip(region.domain, counts, strict=True)]
    inside = region.marks(np.ix_(*lattice))
    if inside.all() and region.voxels is None:
        return "region holds the whole box; check that it has the unit of domain", 0
    thin_things = (
        (~inside, per_cell, "a wall that is thinner than a cell", "the solution may leak through"),
        (inside, per_cell // 2, "a part that is thinner than half a cell", "the grid may miss it"),
    )
    for is_wall, (among, side, what, effect) in zip((True, False), thin_things, strict=True):
        if (place := _thin_place(among, side, _LONG * per_cell, is_wall)) is None:
            continue
        width = side // 2
        while _thin_place(among, width, _LONG * per_cell, is_wall) is not None:
            width //= 2
        nx = 4 * math.ceil(max(counts) * side / max(width, 1) / 4)
        where = ", ".join(
            f"{n} = {at[i]:.3g}" for n, at, i in zip(AXIS_NAMES, lattice, place, strict=False)
        )
        return f"region has {what} near {where}, so {effect}; use nx = {nx} or more", nx
    return None


def _thin_place(among: np.ndarray, side: int, length: int, goes_on: bool) -> np.ndarray | None:
    """The index of a point in the longest thin piece of a set, which `goes_on` beyond the box."""
    if side < 2:
        return None
    padded = np.pad(among, side, constant_values=goes_on).view(np.uint8)
    covered = ndimage.grey_opening(padded, size=(side,) * among.ndim, mode="nearest")
    thin = (padded > covered)[(slice(side, -side),) * among.ndim]
    labels, count = ndimage.label(thin, np.ones((3,) * among.ndim))
    if not count:
        return None
    extents = [max(part.stop - part.start for part in box) for box in ndimage.find_objects(labels)]
    if among.ndim > 1 and max(extents) < min(length, *among.shape):
        return None
    points = np.argwhere(labels == 1 + np.argmax(extents))
    return points[len(points) // 2]
