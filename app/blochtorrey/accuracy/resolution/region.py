"""What a grid can't show of a region, found in a finer drawing of it.

What no box of a cell's size can cover is thin. It counts if it is long too, as the slivers along a
smooth wall and the tips of corners are not. A Dirichlet hole counts however short it is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from blochtorrey.accuracy.resolution.shortfall import Shortfall
from blochtorrey.checks import AXIS_NAMES
from blochtorrey.model.arrays.kinds import centres
from blochtorrey.model.boundary.all_conditions import Boundary
from blochtorrey.model.problem_data import ProblemData

_USUAL_POINTS, _MOST_POINTS, _MOST_PER_CELL = 2**19, 2**23, 256
_LONG = 3  # cells


def finer_lattice(
    domain: Sequence[tuple[float, float]], counts: Sequence[int]
) -> tuple[list[np.ndarray], int]:
    """Points that divide a grid's cells, and how many to a side. A large grid gets no points."""
    per_cell = int(
        np.clip((_USUAL_POINTS / math.prod(counts)) ** (1 / len(counts)), 2, _MOST_PER_CELL)
    )
    if math.prod(counts) * per_cell ** len(counts) > _MOST_POINTS:
        return [], per_cell
    return [centres(ends, n * per_cell) for ends, n in zip(domain, counts, strict=True)], per_cell


@dataclass(frozen=True)
class _Drawing:
    subject: str
    lattice: list[np.ndarray]
    inside: np.ndarray
    cell: int  # points of the lattice, along each axis

    def shortfall(self, what: str, index: np.ndarray, effect: str, width: float) -> Shortfall:
        """At the point `index`, for want of cells that are `width` points wide."""
        parts = zip(AXIS_NAMES, self.lattice, index, strict=False)
        where = ", ".join(f"{name} = {along[i]:.3g}" for name, along, i in parts)
        counts = [4 * math.ceil(size / width / 4) for size in self.inside.shape] if width else []
        return Shortfall(
            f"{self.subject} has {what} near {where}, so {effect}", dict(enumerate(counts))
        )


def shortfall_in_region(part: ProblemData, counts: Sequence[int]) -> Shortfall | None:
    """That of a grid with the nx `counts`, for a problem's region or one of its compartments."""
    boundary, subject = part.boundary, f"the compartment {part.name}" if part.name else "region"
    assert boundary.region is not None
    region, image = boundary.region, boundary.region.steps
    lattice, per_cell = finer_lattice(region.domain, counts)
    if not lattice:
        return None
    drawing = _Drawing(subject, lattice, region.marks(np.ix_(*lattice)), per_cell)
    if drawing.inside.all() and region.image is None and not part.name:
        return Shortfall("region holds the whole box; check that it has the unit of domain")
    if drawing.inside.all() and image is not None and image.labels.min() < 0:
        return Shortfall("region holds the whole box, since negative labels are inside too")
    if image is not None and not np.remainder(counts, image.shape).any():
        return None
    if thin := _thin_things(drawing):
        return thin
    if not boundary.wall_mirrors:
        return _holes(boundary, drawing)
    if image is None:
        return _contacts(drawing, 0)
    # On a grid as fine as an image, each cell holds one pore.
    voxel = np.divide(drawing.inside.shape, image.shape).min()
    return _contacts(drawing, voxel) if voxel < per_cell else None


def _thin_things(drawing: _Drawing) -> Shortfall | None:
    inside, cell = drawing.inside, drawing.cell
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
        return drawing.shortfall(what, place, effect, cell * max(width, 1) / side)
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


def _holes(boundary: Boundary, drawing: _Drawing) -> Shortfall | None:
    """A hole with no grid point in it, which a Dirichlet wall needs to be found."""
    cell, outside = drawing.cell, ~drawing.inside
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
    place = (np.argwhere(labels == holes[0]) - [low for low, _ in pads]).mean(axis=0).astype(int)
    return drawing.shortfall(
        "a hole that is narrower than a cell", place, "the grid may miss it", width
    )


def _contacts(drawing: _Drawing, width: float) -> Shortfall | None:
    """A cell that holds two separate parts, each larger than a cell, and so joins them."""
    cell, dimension = drawing.cell, drawing.inside.ndim
    labels, count = ndimage.label(drawing.inside)
    is_large = np.bincount(labels.ravel()) >= cell**dimension
    if is_large[1:].sum() < 2:
        return None
    labels = np.where(is_large[labels], labels, 0)
    by_cell = labels.reshape([n for size in labels.shape for n in (size // cell, cell)])
    within = tuple(range(1, 2 * dimension, 2))
    is_mixed = np.where(by_cell, by_cell, count + 1).min(axis=within) < by_cell.max(axis=within)
    if not is_mixed.any():
        return None
    place = np.argwhere(is_mixed)[0] * cell + cell // 2
    return drawing.shortfall("two parts in one cell", place, "the solution may leak across", width)
