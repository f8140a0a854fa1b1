"""Cut cells: the volume fractions of cells, the apertures of faces, and distances to the wall."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from blochtorrey.geometry.chords import Indicator, cut_fractions, wall_fractions
from blochtorrey.model.region import Region
from blochtorrey.numerics.chunks import spans

_BLOCK = 2**16  # boxes that are looked at together
_BATCH = 2**11  # cut boxes that are integrated together

Axes = Sequence[np.ndarray]


def inside_fractions(region: Region, lows: Axes, highs: Axes) -> np.ndarray:
    """The fraction inside the region of each box in the tensor grid of `lows[a]` to `highs[a]`.

    Where the highs equal the lows along an axis, the boxes are faces and the results apertures. A
    face is open where the region lies on both its sides, or on the one side within the domain's
    box.
    """
    lows, highs = ([np.asarray(ends, float) for ends in side] for side in (lows, highs))
    fractions = np.zeros([len(ends) for ends in lows])
    if not fractions.size:
        return fractions
    flat = [axis for axis in range(len(lows)) if np.array_equal(lows[axis], highs[axis])]
    fractions_of: Callable[[Region, Axes, Axes, list[int]], np.ndarray]
    fractions_of = _condition_fractions if region.steps is None else _image_fractions
    for rows in spans(len(fractions), _BLOCK // math.prod(fractions.shape[1:])):
        block = [lows[0][rows], *lows[1:]], [highs[0][rows], *highs[1:]]
        fractions[rows] = fractions_of(region, *block, flat)
    for axis in range(len(lows)):
        fractions *= _along(
            axis, len(lows), _fraction_in_box(region, axis, lows[axis], highs[axis])
        )
    return fractions


def wall_distances(region: Region, starts: Axes, axis: int, step: float | np.ndarray) -> np.ndarray:
    """The distance along `axis` from `starts` inside to the wall, as a fraction of `step`."""
    points = np.array(starts, float)
    steps = np.zeros(points.shape)
    steps[axis] = step
    return wall_fractions(region.contains, points, steps, np.ones(points.shape[1], bool))


def _along(axis: int, dimension: int, values: np.ndarray) -> np.ndarray:
    return values.reshape([-1 if other == axis else 1 for other in range(dimension)])


def _fraction_in_box(region: Region, axis: int, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    (low, high), round_off = region.domain[axis], region.round_off[axis]
    is_within = (lows >= low - round_off) & (highs <= high + round_off)
    overlaps = np.minimum(highs, high) - np.maximum(lows, low)
    is_across = ~is_within & (overlaps > round_off)
    return np.divide(overlaps, highs - lows, out=is_within.astype(float), where=is_across)


def _image_fractions(region: Region, lows: Axes, highs: Axes, flat: list[int]) -> np.ndarray:
    """Exact fractions for an image, from the boxes' overlaps with its voxels."""
    image = region.steps
    assert image is not None
    beside = [image.voxels_beside(axis, ends) for axis, ends in enumerate(lows)]
    firsts = [int(below.min()) for below, _ in beside]
    lasts = [int(image.voxels_beside(axis, ends)[1].max()) for axis, ends in enumerate(highs)]
    values = image.mask[tuple(slice(a, b + 1) for a, b in zip(firsts, lasts, strict=True))]
    for axis in flat:
        below, above = (values.take(side - firsts[axis], axis) for side in beside[axis])
        values = below & above
    for axis in range(len(lows)):
        if axis not in flat:
            starts, ends = (image.in_voxels(axis, side[axis]) for side in (lows, highs))
            values = _means(values, axis, starts, ends, firsts[axis])
    return values


def _means(
    values: np.ndarray, axis: int, starts: np.ndarray, ends: np.ndarray, first: int
) -> np.ndarray:
    """Means between `starts` and `ends`, of `values` that begin at the voxel `first`."""
    # Adding voxel by voxel keeps 0 and 1 exact, and each sum free of the other intervals.
    total, length = np.zeros(()), np.zeros(())
    for offset in range(max(int((np.ceil(ends) - np.floor(starts)).max()), 1)):
        voxels = np.floor(starts) + offset
        overlaps = np.maximum(np.minimum(ends, voxels + 1) - np.maximum(starts, voxels), 0)
        weights = _along(axis, values.ndim, overlaps)
        total = total + weights * values.take(voxels.astype(np.intp) - first, axis, mode="clip")
        length = length + weights
    return total / np.where(length > 0, length, 1)


def _condition_fractions(region: Region, lows: Axes, highs: Axes, flat: list[int]) -> np.ndarray:
    """Fractions for a formula or callable. A box is cut if its corners and midpoints disagree."""
    dimension = len(lows)
    inside: Indicator = functools.partial(_on_both_sides, region, flat, 1) if flat else region.marks
    starts, widths, samples = [], [], []
    for axis, ends in enumerate(region.domain):
        low, high = np.clip(lows[axis], *ends), np.clip(highs[axis], *ends)
        inset = np.minimum(region.round_off[axis], (high - low) / 4)  # to touch is not to cut
        starts.append(low + inset)
        widths.append(high - low - 2 * inset)
        shares = np.array([0.0] if axis in flat else [0.0, 0.5, 1.0])
        shape = [1] * 2 * dimension
        shape[axis], shape[dimension + axis] = len(shares), len(low)
        samples.append((starts[axis] + np.outer(shares, widths[axis])).reshape(shape))
    states = inside(samples)  # [corner or midpoint along each axis, box along each axis]
    within_box = tuple(range(dimension))
    is_full = states.all(axis=within_box)
    fractions = is_full.astype(float)
    cut = np.nonzero(states.any(axis=within_box) & ~is_full)
    for batch in spans(len(cut[0]), _BATCH):
        boxes: tuple[Any, ...] = tuple(index[batch] for index in cut)
        corners = np.array([start[index] for start, index in zip(starts, boxes, strict=True)])
        sizes = np.array([width[index] for width, index in zip(widths, boxes, strict=True)])
        seen = states[(..., *boxes)]
        shares = cut_fractions(inside, corners, sizes, seen)
        # Where a wall only touches the box's face, the aperture grows with the depth of sampling.
        outer = _on_box_faces(region, flat, corners)
        if outer.any():
            deeper = functools.partial(_on_both_sides, region, flat, 256)
            wider = cut_fractions(deeper, corners[:, outer], sizes[:, outer], seen[..., outer])
            shares[outer] = np.where(wider > 2 * shares[outer], 0, shares[outer])
        fractions[boxes] = shares
    return fractions


def _on_box_faces(region: Region, flat: list[int], points: np.ndarray) -> np.ndarray:
    is_on = np.zeros(points.shape[1], bool)
    for axis in flat:
        for end in region.domain[axis]:
            is_on |= np.abs(points[axis] - end) <= region.round_off[axis]
    return is_on


def _on_both_sides(region: Region, flat: list[int], depth: int, coordinates: Axes) -> np.ndarray:
    """Whether the points are inside when moved off their faces by `depth` times round-off."""
    inside = np.array(True)
    for sides in itertools.product((-2, 2), repeat=len(flat)):
        moved = list(coordinates)
        for axis, side in zip(flat, sides, strict=True):
            (low, high), shift = region.domain[axis], depth * region.round_off[axis]
            beside = np.maximum(moved[axis] + side * shift, low + shift)
            moved[axis] = np.minimum(beside, high - shift)
        inside = inside & region.marks(moved)
    return inside
