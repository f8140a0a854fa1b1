"""Volumes under a wall of which only the sides are known: Gauss's rule over bisected chords.

Points and steps are arrays of the shape [axis, point].
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

Indicator = Callable[[Sequence[np.ndarray]], np.ndarray]

_BISECTIONS = 30


def wall_shares(
    inside: Indicator, starts: np.ndarray, steps: np.ndarray, states: np.ndarray
) -> np.ndarray:
    """The share of each step at which `inside` ceases to be what `states` has for its start."""
    shares = np.full(len(states), 0.5)
    if len(states):
        for level in range(2, _BISECTIONS + 2):
            is_before = inside(list(starts + shares * steps)) == states
            shares += np.where(is_before, 0.5**level, -(0.5**level))
    return shares


def cut_shares(
    inside: Indicator, corners: np.ndarray, sizes: np.ndarray, states: np.ndarray
) -> np.ndarray:
    """The share of each box that is inside.

    `states` is `inside` at the corners and midpoints, as [place along each axis, box]. An axis
    with one place is flat.
    """
    dimension, count = corners.shape
    axes = np.array([axis for axis in range(dimension) if states.shape[axis] > 1])
    changes = [np.diff(states, axis=axis).reshape(-1, count).sum(axis=0) for axis in axes]
    # The chords, which come last, run along the axis on which the wall is crossed most often.
    order = axes[np.argsort(changes, axis=0, kind="stable")]
    edges = np.where(order[:, None, :] == np.arange(dimension)[:, None], sizes, 0.0)
    return _shares(inside, corners, edges, node_count=2 if len(axes) == 3 else 3)


def _shares(
    inside: Indicator, corners: np.ndarray, edges: np.ndarray, node_count: int
) -> np.ndarray:
    """The shares of boxes with the given `edges`, as integrals over slices across the first."""
    along, across, count = edges[0], edges[1:], corners.shape[1]
    starts = corners[:, None, :]
    for edge in across:
        starts = np.concatenate([starts, starts + edge[:, None, :]], axis=1)
    states, walls = _crossings(inside, starts, along)
    if not len(across):
        first, second = walls[:, 0]
        lengths = np.array([first, second - first, 1 - second])
        return (lengths * states[:, 0]).sum(axis=0)
    # A slice's share is smooth between the places where the wall crosses the box's edges.
    breaks = np.where(states[:-1] != states[1:], walls, 1.0).reshape(-1, count)
    breaks = np.sort(np.vstack([np.zeros(count), breaks, np.ones(count)]), axis=0)
    lengths = np.diff(breaks, axis=0)
    piece, box = np.nonzero(lengths)
    nodes, weights = _gauss_rule(node_count)
    places = (breaks[piece, box] + nodes * lengths[piece, box]).ravel()
    weights = (weights * lengths[piece, box]).ravel()
    box = np.tile(box, node_count)
    slices = _shares(inside, corners[:, box] + places * along[:, box], across[..., box], node_count)
    return np.bincount(box, weights * slices, count) / np.bincount(box, weights, count)


def _crossings(
    inside: Indicator, starts: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`inside` at each line's ends and middle, and the share at which each half meets the wall.

    `starts` is [axis, line, box], and the results are [place or half, line, box]. A half that
    doesn't meet the wall gives 0.5.
    """
    shares = np.array([0.0, 0.5, 1.0])[:, None, None]
    points = starts[:, None] + shares * steps[:, None, None]
    states = inside(list(points))
    crossed = half, line, box = np.nonzero(states[:-1] != states[1:])
    begins = np.ascontiguousarray(points[:, half, line, box])
    within_half = wall_shares(inside, begins, steps.take(box, axis=1) / 2, states[crossed])
    walls = np.full(states[1:].shape, 0.5)
    walls[crossed] = (half + within_half) / 2
    return states, walls


@functools.cache
def _gauss_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights on (0, 1), as columns."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes[:, None] + 1) / 2, weights[:, None] / 2
