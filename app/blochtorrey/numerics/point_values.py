"""Results between the points of a grid, by cubics along each axis."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

_NODES = 4


@dataclass(frozen=True)
class Line:
    """An axis from `low` to `high` with results at `points`, which include its Dirichlet faces."""

    points: np.ndarray
    low: float
    high: float
    beta: float

    def stencils(
        self, places: np.ndarray, is_in_box: bool, offset: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The points that give the value at each place, and their weights, as [place, node].

        In a box, u leaves a Dirichlet face like distance^(β/2), so what is interpolated is its
        difference from the nearer face's value, over that power.
        """
        has_value = self.points[[0, -1]] == (self.low, self.high)
        if self.beta == 2 or not is_in_box or not has_value.any():
            return lagrange_stencils(self.points, places, offset=offset)
        first = int(has_value[0])
        inner = self.points[first : len(self.points) - has_value[1]]
        nodes, weights = lagrange_stencils(inner, places, offset=offset)
        is_high = has_value[1] & (~has_value[0] | (2 * places > self.low + self.high))
        face = np.where(is_high, self.high, self.low)[:, None]
        weights *= ((places[:, None] - face) / (self.points[first + nodes] - face)) ** (
            self.beta / 2
        )
        on_face = is_high * (len(self.points) - 1)
        return np.column_stack([first + nodes, on_face]), np.column_stack(
            [weights, 1 - weights.sum(1)]
        )


@dataclass(frozen=True)
class Places:
    """Some `places` [place, axis] among the points of the `lines`.

    Where membranes part the domain, `labels` number the points' compartments and `holders` those
    of the places. A place then takes its value from its own compartment alone.
    """

    lines: Sequence[Line]
    places: np.ndarray
    labels: np.ndarray | None = None
    holders: np.ndarray | None = None

    def values(self, u: np.ndarray) -> np.ndarray:
        """`u`, indexed [t, x, y, z], at the places, indexed [t, place].

        Outside a region `u` is NaN. Beside its wall, the values around a place are fitted by least
        squares, and the result is NaN if none is within a step or so.
        """
        return self._by_compartment(_values, u)

    def doubts(self, u: np.ndarray) -> np.ndarray:
        """A bound on the error of `values` that holds even if u has a kink nearby."""
        return self._by_compartment(_doubts, u)

    def _by_compartment(self, function: Callable[..., np.ndarray], u: np.ndarray) -> np.ndarray:
        if self.holders is None:
            return function(self.lines, u, self.places)
        found = np.full((len(u), len(self.places)), np.nan)
        for number in np.unique(self.holders[self.holders >= 0]):
            own, alone = self.holders == number, np.where(self.labels == number, u, np.nan)
            found[:, own] = function(self.lines, alone, self.places[own])
        return found


def _values(lines: Sequence[Line], u: np.ndarray, places: np.ndarray) -> np.ndarray:
    values = _by_cubics(lines, u, places, 0)
    for number in np.flatnonzero(np.isnan(values).any(axis=0)) if np.isnan(u[:1]).any() else ():
        values[:, number] = _fitted(lines, u, places[number])
    return values


def _doubts(lines: Sequence[Line], u: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Cubics through points further to either side differ by an eighth of the error, or more."""
    before, centred, after = (_by_cubics(lines, u, places, offset) for offset in (-1, 0, 1))
    return 8 * np.nan_to_num(np.fmax(np.abs(before - centred), np.abs(after - centred)))


def _by_cubics(lines: Sequence[Line], u: np.ndarray, places: np.ndarray, offset: int) -> np.ndarray:
    is_in_box, values = not np.isnan(u[:1]).any(), np.zeros((len(u), len(places)))
    stencils = [
        line.stencils(at, is_in_box, offset) for line, at in zip(lines, places.T, strict=True)
    ]
    for corner in itertools.product(*(range(nodes.shape[1]) for nodes, _ in stencils)):
        index = [nodes[:, i] for (nodes, _), i in zip(stencils, corner, strict=True)]
        weights = [weights[:, i] for (_, weights), i in zip(stencils, corner, strict=True)]
        values += np.prod(weights, axis=0) * np.moveaxis(u, 0, -1)[tuple(index)].T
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


def _fitted(lines: Sequence[Line], u: np.ndarray, place: np.ndarray) -> np.ndarray:
    """The value at `place` of a plane through the values around it. Near ones count most, and
    those beyond a wall not at all."""
    pairs = list(zip(lines, place, strict=True))
    around = [lagrange_stencils(line.points, np.array([at]))[0][0] for line, at in pairs]
    index = [each.ravel() for each in np.meshgrid(*around, indexing="ij")]
    near = u[(slice(None), *index)]
    steps = np.transpose(
        [
            (line.points[i] - at) * len(line.points) / (line.high - line.low)
            for (line, at), i in zip(pairs, index, strict=True)
        ]
    )
    pores = ndimage.label(~np.isnan(near).any(axis=0).reshape(list(map(len, around))))[0].ravel()
    if not (np.abs(steps[pores > 0]) < 1.5).all(axis=1).any():
        return np.full(len(u), np.nan)
    is_known = pores == pores[np.where(pores, (steps**2).sum(axis=1), np.inf).argmin()]
    steps = steps[is_known]
    weights = 1 / (0.01 + (steps**2).sum(axis=1))
    middle = np.average(steps, axis=0, weights=weights**2)  # so a slope that is unknown is 0
    rows = weights[:, None] * np.column_stack([np.ones(len(steps)), steps - middle])
    fit = np.linalg.lstsq(rows, weights[:, None] * near[:, is_known].T, rcond=1e-9)[0]
    return np.asarray(fit[0] - middle @ fit[1:])
