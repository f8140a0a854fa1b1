"""Volume fractions of cut boxes, from an indicator function alone.

The wall is located on chords by bisection, and the chords' lengths are integrated by Gauss's rule.

Points and steps are arrays of the shape [axis, point].
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

Indicator = Callable[[Sequence[np.ndarray]], np.ndarray]

_BITS = 30  # to which a wall is found
_GAUSS_NODES = 0.5 + np.array([[-1], [1]]) / np.sqrt(12)  # on (0, 1), with equal weights


def wall_fractions(
    inside: Indicator, starts: np.ndarray, steps: np.ndarray, states: np.ndarray
) -> np.ndarray:
    """The fraction of each step at which it crosses the wall, found by bisection.

    `states` is `inside` at the `starts`.
    """
    # Below 3D there are few lines and each call's overhead counts, so two bits are found at once.
    bits = 2 if len(starts) < 3 else 1
    marks = np.arange(1.0, 2**bits)[:, None]
    fractions = np.zeros(len(states))
    for level in range(bits, _BITS + 1, bits) if len(states) else ():
        trials = fractions + marks * 0.5**level
        points = [start + trials * step for start, step in zip(starts, steps, strict=True)]
        is_before = inside(points) == states
        for earlier, later in itertools.pairwise(is_before):
            later &= earlier
        fractions += is_before.sum(axis=0, dtype=np.uint8) * 0.5**level
    return fractions + 0.5 ** (_BITS + 1)


def cut_fractions(
    inside: Indicator, corners: np.ndarray, sizes: np.ndarray, states: np.ndarray
) -> np.ndarray:
    """The fraction of each box that is inside, given the boxes' low `corners` and `sizes`.

    `states` is `inside` at the corners and midpoints, as [position along each axis, box]. Along an
    axis with one position the boxes have no thickness.
    """
    dimension, count = corners.shape
    axes = np.array([axis for axis in range(dimension) if states.shape[axis] > 1])
    changes = [np.diff(states, axis=axis).reshape(-1, count).sum(axis=0) for axis in axes]
    # The chords, which come last, run along the axis on which the wall is crossed most often.
    order = axes[np.argsort(changes, axis=0, kind="stable")]
    edges = np.where(order[:, None, :] == np.arange(dimension)[:, None], sizes, 0.0)
    return _fractions(inside, corners, edges)


def _fractions(inside: Indicator, corners: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The inside fractions of boxes with these `edges`, as integrals of slices across the first."""
    along, across, count = edges[0], edges[1:], corners.shape[1]
    starts = corners[:, None, :]
    for edge in across:
        starts = np.concatenate([starts, starts + edge[:, None, :]], axis=1)
    states, boundary = _crossings(inside, starts, along)
    if not len(across):
        first, second = boundary[:, 0]
        lengths = np.array([first, second - first, 1 - second])
        return (lengths * states[:, 0]).sum(axis=0)
    # A slice's fraction is smooth between the places where the wall crosses the box's edges.
    breaks = np.where(states[:-1] != states[1:], boundary, 1.0).reshape(-1, count)
    breaks = np.sort(np.vstack([np.zeros(count), breaks, np.ones(count)]), axis=0)
    lengths = np.diff(breaks, axis=0)
    piece, box = np.nonzero(lengths)
    places = (breaks[piece, box] + _GAUSS_NODES * lengths[piece, box]).ravel()
    weights, box = np.tile(lengths[piece, box], 2), np.tile(box, 2)
    slices = _fractions(inside, corners[:, box] + places * along[:, box], across[..., box])
    return np.bincount(box, weights * slices, count) / np.bincount(box, weights, count)


def _crossings(
    inside: Indicator, starts: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`inside` at each line's ends and middle, and the fraction at which each half meets the wall.

    `starts` is [axis, line, box], and the results are [place or half, line, box]. A half that
    doesn't meet the wall gives 0.5.
    """
    fractions = np.array([0.0, 0.5, 1.0])[:, None, None]
    points = starts[:, None] + fractions * steps[:, None, None]
    states = inside(list(points))
    crossed = half, line, box = np.nonzero(states[:-1] != states[1:])
    begins = np.ascontiguousarray(points[:, half, line, box])
    within_half = wall_fractions(inside, begins, steps.take(box, axis=1) / 2, states[crossed])
    boundary = np.full(states[1:].shape, 0.5)
    boundary[crossed] = (half + within_half) / 2
    return states, boundary
