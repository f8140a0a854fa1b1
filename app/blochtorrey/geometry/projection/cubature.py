"""Cell averages by adaptive cubature: cells are bisected where the integrand is rough.

The cells form fixed tiles, and each tile at each level has its own budget of bisections. A rank
integrates every tile that touches its points, so results don't depend on the number of ranks or on
how levels are grouped.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from blochtorrey.geometry.projection.boxes import (
    BROKEN,
    CONSTANT,
    DIVERGENT,
    SMOOTH,
    ZERO,
    Boxes,
    densities,
)
from blochtorrey.geometry.projection.rough_data import RoughIntegrand, least_boxes
from blochtorrey.geometry.projection.smoothness import inspect
from blochtorrey.numerics.chunks import spans
from blochtorrey.numerics.hats import Hats

# By the number of axes: a tile's cells along each, and its halvings if it is steady and if not.
_TILE = {1: 1024, 2: 32, 3: 16}
_HALVINGS = {1: (32768, 4096), 2: (8192, 1024), 3: (16384, 2048)}
_WIDE, _WIDE_COST = 30, 3  # cells, and what a halving costs in a region of that size
_TOLERANCE = 1e-10  # of one box, as a share of its tile's mass
_SMALLEST = 2.0**-36  # side, as a fraction of a cell
_BATCH = 2**17  # boxes, reckoned with all the halvings
_PIECE = 2**11  # boxes whose values are held at once


def averages(
    rough: RoughIntegrand, hats: Sequence[Hats], box: Sequence[slice], times: np.ndarray
) -> np.ndarray:
    """The averages against the hats of the points `box`, as [t, the integrand's axes].

    They are NaN where the integral diverges.
    """
    integrand, count = rough.integrand, len(hats)
    # A point more at each end takes what falls outside the box.
    out = np.zeros((len(times), *(own.stop - own.start + 2 for own in box)))
    cuts = [math.ceil(least_boxes(integrand) / (len(axis.points) - 1)) for axis in hats]
    touched = (_tiles(axis, own, _TILE[count]) for axis, own in zip(hats, box, strict=True))
    tiles = list(itertools.product(range(len(times)), itertools.product(*touched)))
    budget = _HALVINGS[count][integrand.varies_in_time]
    with np.errstate(all="ignore"):
        for batch in spans(len(tiles), _BATCH // budget):
            first = Boxes.joined([_cells(cuts, i, *tile) for i, tile in enumerate(tiles[batch])])
            boxes, kinds = _refined(rough, hats, times, first, budget)
            for kind in np.unique(kinds[kinds != ZERO]).tolist():
                alike = boxes[kinds == kind]
                for piece in spans(len(alike), _PIECE):
                    some = alike[piece]
                    _add(out, box, some, densities(integrand, hats, times, some, kind))
    return out[(slice(None), *(slice(1, -1),) * count)]


def _tiles(hats: Hats, own: slice, length: int) -> Iterator[range]:
    for tile in spans(len(hats.points) - 1, length):
        if tile.start < own.stop and tile.stop >= own.start:
            yield range(tile.start, tile.stop)


def _cells(cuts: Sequence[int], number: int, level: int, cells: Sequence[range]) -> Boxes:
    """The cells of one tile, each in `cuts` pieces along the axes."""
    shape = [len(along) * cut for along, cut in zip(cells, cuts, strict=True)]
    pieces = np.array(cuts)[:, None]
    cell, piece = np.divmod(np.indices(shape).reshape(len(shape), -1), pieces)
    cell += np.array([[along.start] for along in cells])
    each = np.ones(cell.shape[1], dtype=int)
    return Boxes(number * each, level * each, cell, piece / pieces, each / pieces)


def _refined(
    rough: RoughIntegrand, hats: Sequence[Hats], times: np.ndarray, new: Boxes, budget: int
) -> tuple[Boxes, np.ndarray]:
    """Bisects each tile's worst boxes until they meet the tolerance or the `budget` is spent.

    Returns the final boxes and their kinds.
    """
    tiles = new.tile[-1] + 1
    left, settled = np.full(tiles, float(budget)), np.full(tiles, rough.typical)
    boxes, estimates, done, kinds = new[:0], np.empty((4, 0)), [], []
    while len(new):
        fresh = [
            _error_estimates(rough, hats, times, new[piece])
            for piece in spans(len(new), 4 * _PIECE)
        ]
        boxes, estimates = Boxes.joined([boxes, new]), np.concatenate([estimates, *fresh], axis=1)
        error, mass, axis, kind = estimates
        total = (settled + np.bincount(boxes.tile, mass, tiles))[boxes.tile]
        is_smallest = np.take_along_axis(boxes.side, axis[None].astype(int), 0)[0] < _SMALLEST
        is_open = (error > _TOLERANCE * total) & ~is_smallest & (left[boxes.tile] > 0)
        is_pole = is_smallest & (mass > 0.01 * total) & ~_is_by_face(boxes, hats)
        done.append(boxes[~is_open])
        kinds.append(np.where(is_pole, DIVERGENT, kind.astype(int))[~is_open])
        settled += np.bincount(boxes.tile[~is_open], mass[~is_open], tiles)
        worst = np.zeros(tiles)
        np.maximum.at(worst, boxes.tile[is_open], error[is_open])
        is_cut = is_open & (error >= worst[boxes.tile] / 10)
        # Along a wide region's edge errors cancel, and count for little beside its mass.
        is_wide = total * boxes.side.prod(axis=0) > _WIDE * error
        cost = np.where(is_wide & (kind == BROKEN) & (len(hats) > 1), _WIDE_COST, 1.0)
        left -= np.bincount(boxes.tile[is_cut], cost[is_cut], tiles)
        new = boxes[is_cut].halved(axis[is_cut])
        boxes, estimates = boxes[is_open & ~is_cut], estimates[:, is_open & ~is_cut]
    return Boxes.joined(done), np.concatenate(kinds)


def _error_estimates(
    rough: RoughIntegrand, hats: Sequence[Hats], times: np.ndarray, boxes: Boxes
) -> np.ndarray:
    """Four rows: each box's error and mass (per cell volume), the axis to bisect, and its kind."""
    found = inspect(rough.integrand, times[boxes.level], *boxes.placed(hats))
    volume, doubt = boxes.side.prod(axis=0), found.doubt
    is_troubled = found.along >= 0.2 * found.along.max(axis=0)
    axis = np.where(is_troubled, boxes.side, 0).argmax(axis=0)
    kind = np.where(doubt > 0.1 * found.spread, BROKEN, SMOOTH)
    kind = np.where(found.is_constant, np.where(found.centre == 0, ZERO, CONSTANT), kind)
    return np.array([doubt * volume, np.abs(found.centre) * volume, axis, kind])


def _is_by_face(boxes: Boxes, hats: Sequence[Hats]) -> np.ndarray:
    place, counts = boxes.cell + boxes.start, np.array([[len(axis.points) - 1] for axis in hats])
    return (np.minimum(place, counts - place) < 1e-6).any(axis=0)


def _add(out: np.ndarray, box: Sequence[slice], boxes: Boxes, values: np.ndarray) -> None:
    """Adds each box's `values` to `out` at the corners of its cell."""
    for corner in itertools.product((0, 1), repeat=len(box)):
        places = zip(boxes.cell, corner, box, strict=True)
        index = [cells + side - own.start + 1 for cells, side, own in places]
        flat = np.ravel_multi_index([boxes.level, *index], out.shape, mode="clip")
        np.add.at(out.reshape(-1), flat, values[corner])
