"""A peak along one axis: its top, height and width. With a sign of -1, the same for a dip."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from blochtorrey.model.field_function import FieldFunction

_SCAN = np.concatenate([np.geomspace(1e-12, 0.1, 75), np.linspace(0.13, 1, 30)])  # cells
_MOST_CLIMBS = 10


@dataclass(frozen=True)
class Section:
    height: float
    start: float  # at half the height
    end: float
    has_jump: bool


def vanishes(top: Any, fall: Any) -> Any:
    """Whether data that drop by `fall` from `top` all but vanish, unlike those of a plain step."""
    return np.abs(top - fall) < 0.1 * top


def at_edges(
    function: FieldFunction, places: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Whether places lie in a first or last cell. The scheme reads the data at the last level."""
    is_space = np.array([name != "t" for name in function.names])
    return places - function.low < cells, (function.high - places < cells) & is_space


def _scan(
    function: FieldFunction, place: np.ndarray, axis: int, cell: float, sign: float
) -> tuple[np.ndarray, np.ndarray]:
    """Positions within a cell of `place`, which is the middle one, and the signed values there."""
    offsets = np.concatenate([-_SCAN[::-1], [0], _SCAN])
    positions = np.clip(place[axis] + cell * offsets, function.low[axis], function.high[axis])
    return positions, sign * function.along(place, axis, positions)


def _run(is_high: np.ndarray, index: int) -> tuple[int, int]:
    """The first and last indices of the run of true values around `index`."""
    lows = np.flatnonzero(~is_high)
    before, after = lows[lows < index], lows[lows > index]
    return int(before.max(initial=-1)) + 1, int(after.min(initial=len(is_high))) - 1


def climb(function: FieldFunction, place: np.ndarray, axis: int, cell: float, sign: float) -> bool:
    """Moves `place` to the top of its bump along `axis`, if there is a finite one."""
    middle = len(_SCAN)
    for _ in range(_MOST_CLIMBS):
        positions, values = _scan(function, place, axis, cell, sign)
        fall = values[middle] - np.fmin.reduce(values)
        first, last = _run(values >= values[middle] - fall / 2, middle)
        top = first + values[first : last + 1].argmax()
        if not np.isfinite(values[top]):
            return False
        if values[top] - values[middle] <= 0.01 * fall:
            return True
        place[axis] = positions[top]
    return False


def section_at(
    function: FieldFunction, place: np.ndarray, axis: int, cell: np.ndarray, sign: float
) -> Section | None:
    """The height and half-height width along `axis` of the peak at `place`; None if it is none."""
    positions, values = _scan(function, place, axis, cell[axis], sign)
    middle = len(_SCAN)
    top = values[middle]
    left, right = top - np.fmin.reduce(values[:middle]), top - np.fmin.reduce(values[middle:])
    at_start, at_end = (flags[axis] for flags in at_edges(function, place, cell))
    height = min(left, right)
    for at_edge, inward in ((at_start, right), (at_end, left)):
        if at_edge and vanishes(top, inward):
            height = inward
    if not height > 1e-9 * abs(top):
        return None
    first, last = _run(values > top - height / 2, middle)
    fine = np.linspace(positions[max(first - 1, 0)], positions[min(last + 1, 2 * middle)], 257)
    profile = sign * function.along(place, axis, fine)
    first, last = _run(profile > top - height / 2, int(np.abs(fine - place[axis]).argmin()))
    start, end = fine[first], fine[last]
    has_top = np.count_nonzero(profile > top - 0.05 * height) > 1  # which a cusp has not
    # A test such as x == 0.7 holds over a width of mere round-off.
    noise = 1e-9 * cell[axis] + 1e-13 * (abs(place[axis]) + abs(function.low[axis]))
    if not has_top or end - start <= noise:
        return None
    return Section(height, start, end, bool((np.abs(np.diff(profile)) > height / 2).any()))
