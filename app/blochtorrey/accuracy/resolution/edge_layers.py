"""A layer of other values between the outermost points and a face or a region's wall.

Every coarser grid misses it too, so no estimate can show it.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.errors import InputError
from blochtorrey.geometry.cut_cells import wall_distances
from blochtorrey.model.fields import Field
from blochtorrey.model.region import Region

_LEFT = 0.5 ** np.arange(11)  # the share of the way to the wall that is left, at each sample
_NOTABLE = 0.05  # of the data's size
_MOST_POINTS = 2**21


def about_edge_layer(
    field: Field,
    axes: Sequence[np.ndarray],
    times: np.ndarray,
    fixed: Mapping[str, float],
    region: Region | None,
) -> tuple[str, int] | None:
    """A warning about such a layer in `field` and the nx that resolves it, or None.

    `axes` include the faces. `fixed` has any variable that is held, such as a face's own
    coordinate.
    """
    names, inner = AXIS_NAMES[: len(axes)], [points[1:-1] for points in axes]
    if math.prod(map(len, inner)) > _MOST_POINTS:
        return None
    known = {"t": times[len(times) // 2], "u": 0.37, **field.constants_on(axes, len(times) - 1)}

    def at(places: Sequence[np.ndarray]) -> np.ndarray:
        shape = np.broadcast(*places).shape
        given = {**known, **dict(zip(names, map(np.array, places), strict=True)), **fixed}
        arrays = {name: np.full((1,) * len(shape), given[name]) for name in ("t", "u", *fixed)}
        return np.broadcast_to(field.call(given | arrays, shape), shape)

    grid = np.ix_(*inner)
    inside = np.ones(np.broadcast(*grid).shape, bool) if region is None else region.contains(grid)
    try:
        seen = at(grid)[inside]
        for axis, starts, ways in _ways_out(axes, inside, region) if seen.size else ():
            if names[axis] in fixed or names[axis] not in field.variables:
                continue
            places = [*starts[:axis], starts[axis] + np.outer(1 - _LEFT, ways), *starts[axis + 1 :]]
            widths = _layer_widths(at(places), seen) * np.abs(ways)
            if widths.any():
                line, length = widths.argmax(), np.ptp(axes[axis])
                nx = 4 * math.ceil(length / widths[line] / 2)
                return (
                    f"{field.key} has a thin layer at the domain's edge, near {names[axis]} = "
                    f"{starts[axis][line] + ways[line]:.3g}, which no point of the grid lies in; "
                    f"use nx = {nx} or more"
                ), nx
    except InputError:  # a callable need not take the places between the points
        pass
    return None


def _ways_out(
    axes: Sequence[np.ndarray], inside: np.ndarray, region: Region | None
) -> Iterator[tuple[int, list[np.ndarray], np.ndarray]]:
    """For each axis and side: the last points inside, and the way from each to the edge."""
    for axis, points in enumerate(axes):
        for move in (-1, 1):
            goes_on = np.roll(inside, -move, axis)
            np.moveaxis(goes_on, axis, 0)[-(move > 0)] = False
            index = np.nonzero(inside & ~goes_on)
            starts = [along[1 + i] for along, i in zip(axes, index, strict=True)]
            ways = points[1 + index[axis] + move] - starts[axis]
            if region is not None:
                ways *= wall_distances(region, starts, axis, ways)
            yield axis, starts, ways


def _layer_widths(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Each line's layer as a fraction of its length; 0 unless one jump leads outside `seen`."""
    changes, last = np.abs(np.diff(values, axis=0)), values[-1]
    low, high = seen.min(), seen.max()
    # Each end of the range is its own measure, since a small κ matters as a large one does.
    is_new = (last < low - _NOTABLE * abs(low)) | (last > high + _NOTABLE * abs(high))
    is_step = changes.max(axis=0) > 0.95 * changes.sum(axis=0)
    return np.where(is_new & is_step, _LEFT[1 + changes.argmax(axis=0)], 0.0)
