"""How far a function is from smooth in each of many boxes, judged from a few values in each."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from blochtorrey.geometry.projection.integrands import Integrand

# As shares of a side. The ends stay clear of a face or a jump that lies just on the box's edge,
# and the steps are uneven so that no staircase looks like a slope.
_NODES = np.array([1e-9, 0.23, 0.47, 0.76, 1 - 1e-9])
_MIDDLE = 2
_FOURTH = 1 / np.prod(_NODES[:, None] - _NODES + np.eye(5), axis=1) * 24 / 4**4
_SMOOTH = 1e-3  # a roughness, as a share of the variation, at which Gauss's rule is all but exact
_LEAST_HIDDEN = 0.02  # as a share of the values around it


@dataclass(frozen=True)
class Smoothness:
    """Indicators of an integrand's smoothness in each box. Arrays are [box] unless noted."""

    centre: np.ndarray  # the value near the middle
    spread: np.ndarray
    roughness: np.ndarray  # the size of fourth differences
    along: np.ndarray  # [axis, box]: how much of the roughness lies along each axis
    hidden: np.ndarray  # how far a formula's bounds reach beyond the values seen, if that is far
    is_constant: np.ndarray

    @property
    def doubt(self) -> np.ndarray:
        """The likely error in each box's mean from a quadrature rule for smooth functions."""
        is_rough = self.roughness > _SMOOTH * self.spread
        return np.maximum(np.where(is_rough, self.roughness, 0.0), self.hidden)


def inspect(integrand: Integrand, t: np.ndarray, low: np.ndarray, size: np.ndarray) -> Smoothness:
    """The smoothness in boxes with the corners `low` and the sides `size`, both [axis, box]."""
    least, most = integrand.bounds(t, low + _NODES[0] * size, low + _NODES[-1] * size)
    is_constant = (least == most) & np.isfinite(least)
    if is_constant.any():  # bounds pass over the places where a formula is undefined
        is_constant &= integrand.values(t, low + _NODES[_MIDDLE] * size) == least
    centre, along = least.copy(), np.zeros(low.shape)
    spread, roughness, hidden = np.zeros((3, len(t)))
    varied = np.flatnonzero(~is_constant)
    if len(varied):
        t, low, size = t[varied], low[:, varied], size[:, varied]
        shares, differences = _stencil(len(low))
        values = integrand.values(t, low[:, None] + shares[..., None] * size[:, None])
        values = np.where(np.isfinite(values), values, 0.0)
        # No matrix product here: its round-off, and so a close call, could depend on the batch.
        *lines, mixed = (np.abs(sum(w * values[i] for i, w in row)) for row in differences)
        bottom, top = values.min(axis=0), values.max(axis=0)
        excess = np.minimum(np.fmax(most[varied] - top, bottom - least[varied]), 1e100)
        is_hidden = excess > top - bottom + _LEAST_HIDDEN * np.maximum(top, -bottom)
        centre[varied], spread[varied] = values[0], top - bottom
        roughness[varied] = np.max([*lines, mixed], axis=0)
        hidden[varied] = np.where(is_hidden, excess, 0.0)
        along[:, varied] = np.array(lines) + mixed
        if len(low) > 1 and is_hidden.any():
            boxes = t[is_hidden], low[:, is_hidden], size[:, is_hidden]
            along[:, varied[is_hidden]] = _narrowing(integrand, *boxes)
    return Smoothness(centre, spread, roughness, along, hidden, is_constant)


def _narrowing(
    integrand: Integrand, t: np.ndarray, low: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """How much tighter the bounds get when the boxes are flattened along each axis."""
    widths = []
    for flattened in (*np.eye(len(low), dtype=bool)[..., None], False):
        ends = (low + np.where(flattened, _NODES[_MIDDLE], share) * size for share in _NODES[::4])
        widths.append(np.fmin(np.diff(integrand.bounds(t, *ends), axis=0)[0], 1e100))
    return np.maximum(widths[-1] - np.array(widths[:-1]), 0)


@functools.cache
def _stencil(dimension: int) -> tuple[np.ndarray, list[list[tuple[int, float]]]]:
    """The sample points in the unit box, and the differences that measure roughness.

    The points, [axis, point], are a cross and the corners, with the middle first. Each difference
    is a list of (point, weight) that vanishes on cubics: one for each axis, and one for the
    corners.
    """
    middle = (_MIDDLE,) * dimension
    ends = {0: 1 - _NODES[_MIDDLE], 4: _NODES[_MIDDLE]}  # which interpolate at the middle

    def moved(axis: int, node: int) -> tuple[int, ...]:
        return (*middle[:axis], node, *middle[axis + 1 :])

    rows = [[(moved(axis, i), w) for i, w in enumerate(_FOURTH)] for axis in range(dimension)]
    corners = itertools.product(ends, repeat=dimension)
    mixed = [(corner, np.prod([ends[i] for i in corner])) for corner in corners]
    mixed += [(moved(axis, i), -w) for axis in range(dimension) for i, w in ends.items()]
    rows.append([*mixed, (middle, dimension - 1)])
    points = list(dict.fromkeys([middle, *(point for row in rows for point, _ in row)]))
    return _NODES[np.array(points).T], [[(points.index(p), w) for p, w in row] for row in rows]
