"""What a grid can't show of a region: walls that leak, and parts or holes that may be missed.

What no box of a cell's size can cover is thin. It counts if it is long too, as the slivers along a
smooth wall and the tips of corners are not. A Dirichlet hole counts however short it is.
"""

import numpy as np
from scipy import ndimage

from blochtorrey.accuracy.resolution.drawing import Drawing
from blochtorrey.model.boundary.all_conditions import Boundary

_LONG = 3  # cells


def about_region(boundary: Boundary, drawing: Drawing) -> tuple[str, int] | None:
    """A warning about the region and the nx that resolves it (0 if none helps), or None."""
    assert boundary.region is not None
    image, voxels = boundary.region.image, boundary.region.voxels
    if drawing.inside.all() and image is None:
        return "region holds the whole box; check that it has the unit of domain", 0
    if drawing.inside.all() and image is not None and image.labels.min() < 0:
        return "region holds the whole box, since negative labels are inside too", 0
    pairs = zip(drawing.inside.shape, voxels or (), strict=False)
    if voxels is not None and all(n % (v * drawing.per_cell) == 0 for n, v in pairs):
        return None
    return _about_thin_things(drawing) or (
        None if boundary.wall_mirrors else _about_holes(boundary, drawing)
    )


def _about_thin_things(drawing: Drawing) -> tuple[str, int] | None:
    inside, cell = drawing.inside, drawing.per_cell
    thin_things = (
        (~inside, cell, "a wall that is thinner than a cell", "the solution may leak through"),
        (inside, cell // 2, "a part that is thinner than half a cell", "the grid may miss it"),
    )
    for is_wall, (among, side, what, effect) in zip((True, False), thin_things, strict=True):
        if (place := _thin_place(among, side, _LONG * cell, is_wall)) is None:
            continue
        width = side // 2
        while _thin_place(among, width, _LONG * cell, is_wall) is not None:
            width //= 2
        nx, where = drawing.nx_for(cell * max(width, 1) / side), drawing.place(place)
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


def _about_holes(boundary: Boundary, drawing: Drawing) -> tuple[str, int] | None:
    """A warning about a hole with no grid point in it, which a Dirichlet wall needs to be found."""
    cell, outside = drawing.per_cell, ~drawing.inside
    # Beyond a Dirichlet face the outside goes on.
    pads = [[cell * (face.has_value or face.is_wall) for face in pair] for pair in boundary.faces]
    padded = np.pad(outside, pads, constant_values=True)
    labels, count = ndimage.label(padded, np.ones((3,) * outside.ndim))

    def lost(side: int) -> np.ndarray:
        fits = ndimage.minimum_filter(padded, side, mode="constant")
        return np.setdiff1d(np.arange(1, count + 1), labels[fits])

    if not len(holes := lost(cell)):
        return None
    width = cell // 2
    while width > 1 and len(lost(width)):
        width //= 2
    points = np.argwhere(labels == holes[0]) - [low for low, _ in pads]
    nx, where = drawing.nx_for(width), drawing.place(points.mean(axis=0).astype(int))
    what = "a hole that is narrower than a cell"
    return f"region has {what} near {where}, so the grid may miss it; use nx = {nx} or more", nx
