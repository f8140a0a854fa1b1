"""A patch of a region's wall whose value no point of the grid beside that wall has."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from blochtorrey.accuracy.resolution.drawing import Drawing
from blochtorrey.checks import AXIS_NAMES
from blochtorrey.errors import InputError
from blochtorrey.expression.tree import SPACE
from blochtorrey.model.boundary.all_conditions import Boundary

_NOTABLE = 0.25  # of the values' range


def about_wall_patch(
    boundary: Boundary, drawing: Drawing, axes: Sequence[np.ndarray], times: np.ndarray
) -> tuple[str, int] | None:
    """A warning about such a patch, with the nx that resolves it. `axes` include the faces."""
    wall, region = boundary.wall_value, boundary.region
    if wall is None or region is None or len(axes) == 1 or not wall.variables & SPACE:
        return None
    known = {"t": times[[len(times) // 2]], **wall.constants_on(axes, len(times) - 1)}

    def at(points: Sequence[np.ndarray], index: np.ndarray) -> np.ndarray:
        places = {n: along[i] for n, along, i in zip(AXIS_NAMES, points, index.T, strict=False)}
        return np.broadcast_to(wall.call(known | places, (len(index),)), len(index))

    inner = [points[1:-1] for points in axes]
    inside = region.contains(np.ix_(*inner))
    beyond = [[face.is_wall for face in pair] for pair in boundary.faces]
    near = ndimage.binary_dilation(np.pad(~drawing.inside, 1, constant_values=beyond))
    on_wall = np.argwhere(drawing.inside & near[(slice(1, -1),) * len(axes)])
    try:
        seen = at(inner, np.concatenate([_rim(inside), _rim(~inside)]))
        values = at(drawing.lattice, on_wall)
    except InputError:  # a callable need not take the places between the points
        return None
    if not (seen.size and values.size):
        return None
    excess = np.maximum(values - seen.max(), seen.min() - values)
    missed = on_wall[excess > _NOTABLE * max(np.ptp(values), np.ptp(seen)) + 1e-9 * np.abs(values)]
    if not len(missed):
        return None
    across = len(missed) ** (1 / (len(axes) - 1))
    nx, where = drawing.nx_for(min(across, drawing.per_cell) / 2), drawing.place(missed[0])
    return f"{wall.key} has a patch near {where} that the grid misses; use nx = {nx} or more", nx


def _rim(among: np.ndarray) -> np.ndarray:
    """The indices of a set's points that have a neighbour outside it, or lie beside a face."""
    return np.argwhere(among & ~ndimage.binary_erosion(among))
