"""Peaks and dips that are narrower than the grid's cell, confirmed and measured by real values.

A bump's height is taken above the higher of its two feet, and its width at half that height.
Steps, kinks and singularities are not bumps: no finer grid would make them look any different.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from blochtorrey.accuracy.resolution.sections import at_edges, climb, section_at, vanishes
from blochtorrey.model.field_function import FieldFunction

# Distances from a place, in cells. The steps are uneven so that no wave keeps time with them.
_NEAR = np.array([0.031, 0.13, 0.29, 0.53, 0.79, 1.0])
_FAR = np.array([1.7, 2.3, 3.0])
_SCREEN = np.concatenate([_NEAR, _FAR])
_ACROSS = 0.55 * np.concatenate([-_NEAR, _NEAR])
_COMPLETE = 0.8  # the share of a bump's fall within three cells that lies within one
_MOST_MEASURED = 5


@dataclass(frozen=True)
class Bump:
    centre: np.ndarray
    is_peak: bool
    widths: dict[int, float]  # along the axes on which it is too narrow
    cell: np.ndarray  # the grid's spacing there
    is_touched: bool  # whether a point of the grid lies on it


def find_bumps(function: FieldFunction, suspects: np.ndarray, least: float) -> Iterator[Bump]:
    """The bumps higher than `least`, sought at the most promising of the places `suspects`."""
    low, high = function.cells(suspects)
    cells = high - low
    heights = _screened_heights(function, suspects, cells)
    heights = np.where(heights > least, heights, 0.0)
    # Of a train of equal pulses on graded levels, the one in the longest step needs most.
    scores = heights.max(axis=2) * cells.prod(axis=1) ** 0.1
    if scores.any() and not np.array_equal(
        function.at(suspects), function.at(suspects), equal_nan=True
    ):
        return  # random numbers have no shape to resolve
    for _ in range(_MOST_MEASURED):
        if not scores.any():
            return
        side, best = np.unravel_index(scores.argmax(), scores.shape)
        axes = np.flatnonzero(heights[side, best])
        place, sign = suspects[best].copy(), -1.0 if side else 1.0
        has_top = all(
            climb(function, place, axis, cells[best, axis], sign) for axis in axes.tolist()
        )
        if has_top and (bump := _measured(function, place, sign, least)):
            yield bump
        is_near = np.abs(suspects - suspects[best]) <= cells[best]
        scores[side, is_near[:, axes].all(axis=1)] = 0


def _screened_heights(function: FieldFunction, places: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Rough heights [peak or dip, place, axis] of bumps that fall off within a cell; else 0."""
    offsets = np.array([-_SCREEN, _SCREEN])[..., None, None] * cells  # [left or right, far, ...]
    # A foot must come before the domain's edge, or data such as x^0.5 - 4x would have one there.
    near = offsets[:, : len(_NEAR)]
    np.clip(near, 0.75 * (function.low - places), 0.75 * (function.high - places), out=near)
    centre = function.at(places)[:, None]
    around = function.at(places[:, None] + offsets[..., None] * np.eye(len(function.names)))
    at_start, at_end = at_edges(function, places, cells)
    heights = []
    for sign in (1, -1):
        falls = sign * (centre - around)
        near, far = np.fmax.reduce(falls[:, : len(_NEAR)], axis=1), np.fmax.reduce(falls, axis=1)
        inner, outer = np.minimum(*near), np.minimum(*far)
        for at_edge, inward in ((at_start, 1), (at_end, 0)):
            is_lost = at_edge & vanishes(sign * centre, near[inward])
            inner = np.where(is_lost, near[inward], inner)
            outer = np.where(is_lost, far[inward], outer)
        heights.append(np.where((inner >= _COMPLETE * outer) & np.isfinite(inner), inner, 0.0))
    return np.array(heights)


def _measured(function: FieldFunction, place: np.ndarray, sign: float, least: float) -> Bump | None:
    low, high = function.cells(place)
    cell, centre, widths, is_touched = high - low, place.copy(), {}, True
    heights = _screened_heights(function, place[None], cell[None])[int(sign < 0), 0]
    for axis in np.flatnonzero(heights > least).tolist():
        section = section_at(function, place, axis, cell, sign)
        if section is None:
            continue
        width, points = section.end - section.start, function.points[axis]
        inset = 0.05 * width
        touches = low[axis] > section.start + inset or high[axis] < section.end - inset
        is_narrow = width < (0.9 if touches else 1.1) * cell[axis]
        # On the very coarsest grids, all smooth data would otherwise count.
        is_broad = len(points) <= 5 and width > 0.05 * (points[-1] - points[0])
        if is_narrow and (section.has_jump or not is_broad):
            if _is_tip(function, place, axis, cell, sign, section.height):
                return None
            widths[axis], is_touched = width, is_touched and touches
            centre[axis] = (section.start + section.end) / 2
    return Bump(centre, sign > 0, widths, cell, is_touched) if widths else None


def _is_tip(
    function: FieldFunction,
    place: np.ndarray,
    axis: int,
    cell: np.ndarray,
    sign: float,
    height: float,
) -> bool:
    """Whether the bump only leads into a wide region, like the rim of a ball or a wedge's point."""
    count = len(place)
    if count == 1:
        return False
    turns = np.sin(np.arange(1.0, 1 + 24 * count) ** 2).reshape(-1, count)
    directions = np.concatenate([np.eye(count), -np.eye(count), turns])
    reaches = np.geomspace(2 * cell, np.maximum((function.high - function.low) / 4, 4 * cell), 4)
    ends = np.clip(
        place + (reaches[:, None] * directions).reshape(-1, count), function.low, function.high
    )
    paths = sign * function.at(place + _NEAR[:, None, None] * (ends - place))
    across = sign * function.at(ends + _ACROSS[:, None, None] * cell * np.eye(count)[axis])
    is_joined = (paths > sign * function.at(place) - 0.4 * height).all(axis=0)
    return bool((is_joined & (across > paths[-1] - 0.4 * height).all(axis=0)).any())
