"""Boxes that subdivide a grid's cells, and their integrals against the cells' hat functions."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from blochtorrey.geometry.projection.integrands import Integrand
from blochtorrey.numerics.hats import Hats

ZERO, CONSTANT, SMOOTH, BROKEN, DIVERGENT = range(5)  # what the function is like in a box
_LATTICE_POINTS = 34  # points in a box that still holds a jump
_STRIDES = {1: [], 2: [0.6180339887], 3: [0.7548776662, 0.5698402910]}  # which fill a box evenly


@dataclass(frozen=True)
class Boxes:
    """A batch of boxes, each in one cell at one time level. Arrays are [box] or [axis, box]."""

    tile: np.ndarray
    level: np.ndarray
    cell: np.ndarray
    start: np.ndarray  # as a fraction of the cell
    side: np.ndarray  # likewise

    def __len__(self) -> int:
        return len(self.tile)

    def __getitem__(self, which: np.ndarray | slice) -> "Boxes":
        chosen = np.r_[which] if isinstance(which, slice) else np.flatnonzero(which)
        return Boxes(*(getattr(self, field.name).take(chosen, -1) for field in fields(self)))

    @staticmethod
    def joined(groups: Sequence["Boxes"]) -> "Boxes":
        names = (field.name for field in fields(Boxes))
        return Boxes(*(np.concatenate([getattr(g, name) for g in groups], -1) for name in names))

    def halved(self, axis: np.ndarray) -> "Boxes":
        """The two halves of every box, cut along that box's entry of `axis`."""
        is_cut = np.arange(len(self.cell))[:, None] == axis
        lower = replace(self, side=np.where(is_cut, self.side / 2, self.side))
        return Boxes.joined([lower, replace(lower, start=self.start + is_cut * lower.side)])

    def placed(self, hats: Sequence[Hats]) -> tuple[np.ndarray, np.ndarray]:
        """The low corners and the sides, in the problem's units."""
        pairs = list(zip(hats, self.cell, strict=True))
        widths = np.array([axis.widths(cells) for axis, cells in pairs])
        corners = np.array([axis.points[cells] for axis, cells in pairs])
        return corners + self.start * widths, self.side * widths


def densities(
    integrand: Integrand, hats: Sequence[Hats], times: np.ndarray, boxes: Boxes, kind: int
) -> np.ndarray:
    """What boxes of one kind add to the averages at their cells' corners: [2, 2, ..., box]."""
    count = len(hats)
    if kind == DIVERGENT:
        return np.full((*(2,) * count, len(boxes)), np.nan)
    low, size = boxes.placed(hats)
    order = 1 if kind == CONSTANT else 3
    shares, weights = _lattice_rule(boxes) if kind == BROKEN else _gauss(count, order)
    values = integrand.values(times[boxes.level], low[:, None] + shares * size[:, None])
    result = np.where(np.isinf(values), 0.0, values) * weights * size.prod(axis=0)
    for axis in reversed(range(count)):
        start = boxes.start[axis]
        ends = hats[axis].over(boxes.cell[axis], start, start + boxes.side[axis])[:, :, None]
        hat = ends[:, 0] + (ends[:, 1] - ends[:, 0]) * shares[axis]
        result = hat.reshape(2, *(1,) * (result.ndim - 2), *hat.shape[1:]) * result
    return result.sum(axis=-2)


@functools.cache
def _gauss(dimension: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The tensor Gauss rule on the unit box: nodes [axis, point, 1] and weights [point, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    index = np.array(list(itertools.product(range(order), repeat=dimension))).T[..., None]
    return (nodes[index] + 1) / 2, (weights[index] / 2).prod(axis=0)


def _lattice_rule(boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
    """A lattice rule's nodes and weights, shifted differently in each box so that errors cancel."""
    count = len(boxes.cell)
    seeds = (boxes.cell + boxes.start) * np.sqrt([[2e11], [3e11], [7e11]])[:count] % 1
    shifts = sum(seeds) * np.sqrt([[11e5], [13e5], [17e5]])[:count] % 1
    lattice = np.outer([1 / _LATTICE_POINTS, *_STRIDES[count]], np.arange(_LATTICE_POINTS))
    shares = lattice[..., None] + shifts[:, None]
    return shares - np.floor(shares), np.full((_LATTICE_POINTS, 1), 1 / _LATTICE_POINTS)
