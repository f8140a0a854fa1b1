"""Results between the points of a grid, by cubics along each axis."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_NODES = 4


@dataclass(frozen=True)
class Line:
    """An axis from `low` to `high` with results at `points`, which include its Dirichlet faces."""

    points: np.ndarray
    low: float
    high: float
    beta: float

    def stencils(self, places: np.ndarray, is_in_box: bool) -> tuple[np.ndarray, np.ndarray]:
        """The points that give the value at each place, and their weights, as [place, node].

        In a box, u leaves a Dirichlet face like distance^(β/2), so what is interpolated is its
        difference from the nearer face's value, over that power.
        """
        has_value = self.points[[0, -1]] == (self.low, self.high)
        if self.beta == 2 or not is_in_box or not has_value.any():
            return lagrange_stencils(self.points, places)
        first = int(has_value[0])
        inner = self.points[first : len(self.points) - has_value[1]]
        nodes, weights = lagrange_stencils(inner, places)
        is_high = has_value[1] & (~has_value[0] | (2 * places > self.low + self.high))
        face = np.where(is_high, self.high, self.low)[:, None]
        weights *= ((places[:, None] - face) / (self.points[first + nodes] - face)) ** (
            self.beta / 2
        )
        on_face = is_high * (len(self.points) - 1)
        return np.column_stack([first + nodes, on_face]), np.column_stack(
            [weights, 1 - weights.sum(1)]
        )


def values_at_places(lines: Sequence[Line], u: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`u`, indexed [t, x, y, z], at the `places` [place, axis], indexed [t, place].

    Outside a region `u` is NaN. Beside its wall, the values around a place are fitted by least
    squares, and the result is NaN if none is within a step or so.
    """
    is_in_box = not np.isnan(u[:1]).any()
    stencils = [line.stencils(at, is_in_box) for line, at in zip(lines, places.T, strict=True)]
    values = np.zeros((len(u), len(places)))
    for corner in itertools.product(*(range(nodes.shape[1]) for nodes, _ in stencils)):
        index = [nodes[:, i] for (nodes, _), i in zip(stencils, corner, strict=True)]
        weights = [weights[:, i] for (_, weights), i in zip(stencils, corner, strict=True)]
        values += np.prod(weights, axis=0) * np.moveaxis(u, 0, -1)[tuple(index)].T
    for number in () if is_in_box else np.flatnonzero(np.isnan(values).any(axis=0)):
        around = [nodes[number] for nodes, _ in stencils]
        values[:, number] = _fitted(lines, u, around, places[number])
    return values


def lagrange_stencils(
    points: np.ndarray, places: np.ndarray, size: int = _NODES, offset: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the `size` points around each place, and their weights, as [place, node].

    Each stencil is moved off centre by `offset` points.
    """
    size = min(size, len(points))
    first = np.clip(np.searchsorted(points, places) - size // 2 + offset, 0, len(points) - size)
    nodes = first[:, None] + np.arange(size)
    weights = np.ones(nodes.shape)
    for i, j in itertools.permutations(range(size), 2):
        own, other = points[nodes[:, i]], points[nodes[:, j]]
        weights[:, i] *= (places - other) / (own - other)
    return nodes, weights


def _fitted(
    lines: Sequence[Line], u: np.ndarray, around: Sequence[np.ndarray], place: np.ndarray
) -> np.ndarray:
    """The value at `place` of a plane through the values `around` it. Near ones count most."""
    index = [each.ravel() for each in np.meshgrid(*around, indexing="ij")]
    near = u[(slice(None), *index)]
    is_known = ~np.isnan(near).any(axis=0)
    steps = np.transpose(
        [
            (line.points[i] - at) * len(line.points) / (line.high - line.low)
            for line, i, at in zip(lines, index, place, strict=True)
        ]
    )[is_known]
    if not (np.abs(steps) < 1.5).all(axis=1).any():
        return np.full(len(u), np.nan)
    weights = 1 / (0.01 + (steps**2).sum(axis=1))
    middle = np.average(steps, axis=0, weights=weights**2)  # so a slope that is unknown is 0
    rows = weights[:, None] * np.column_stack([np.ones(len(steps)), steps - middle])
    fit = np.linalg.lstsq(rows, weights[:, None] * near[:, is_known].T, rcond=1e-9)[0]
    return np.asarray(fit[0] - middle @ fit[1:])
