"""Which integrands are rough on a grid: they jump, bend, or have a narrow peak or front.

One that is rough anywhere is averaged everywhere, since a border between cell averages and point
values would lose mass. Every rank makes the same bounded search of the whole domain.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from blochtorrey.geometry.projection.integrands import Integrand, integrands_of
from blochtorrey.geometry.projection.smoothness import inspect
from blochtorrey.model.fields import Field

_ROUGH = 3e-3  # fourth differences within a cell, for a Gaussian that is three cells wide
_NOISE = 1e-6  # as in a callable that works in single precision
_CLEAR = 4  # boxes between a box and a face, at which the data may be singular
_OVERLAP = 0.13  # as a share of a box
_MOST_REFINED, _MOST_ZOOMS, _TIMES = 16, 36, 5
_FIRST_BOXES = {1: 256, 2: 16, 3: 6}  # per axis, by the number of axes
_CALLABLE_BOXES = {1: (16384, 1024), 2: (128, 32), 3: (20, 8)}  # if steady, and if not


@dataclass(frozen=True)
class RoughIntegrand:
    integrand: Integrand
    typical: float  # the size of its values


def rough_integrands(
    field: Field, axes: Sequence[np.ndarray], times: np.ndarray
) -> list[RoughIntegrand]:
    """The integrands of `field` that need cell averages.

    The `axes` include both faces, and the `times` include t = 0.
    """
    with np.errstate(all="ignore"):
        searches = [
            _Search(integrand, axes, times) for integrand in integrands_of(field, axes, times)
        ]
        return [
            RoughIntegrand(search.integrand, search.typical)
            for search in searches
            if search.is_rough()
        ]


def least_boxes(integrand: Integrand) -> int:
    """The fewest boxes to search along each axis: many for a callable, which has no bounds."""
    return (
        _CALLABLE_BOXES[len(integrand.axes)][integrand.varies_in_time]
        if integrand.node is None
        else 1
    )


class _Search:
    """An adaptive search, at a few times, for a box in which an integrand is rough."""

    def __init__(self, integrand: Integrand, axes: Sequence[np.ndarray], times: np.ndarray) -> None:
        self.integrand, self.typical, self._all_times = integrand, 0.0, times
        self._low, self._high = (
            np.array([[axes[i][end]] for i in integrand.axes]) for end in (0, -1)
        )
        self._counts = np.array([[len(axes[i]) - 1] for i in integrand.axes])
        self._cell = (self._high - self._low) / self._counts
        shares = np.arange(1, _TIMES + 1) / _TIMES
        levels = np.append(np.searchsorted(times, shares * times[-1]), shares * (len(times) - 1))
        chosen = np.unique(levels.clip(1, len(times) - 1).astype(int))
        self._times = times[chosen] if integrand.varies_in_time else times[-1:]

    def is_rough(self) -> bool:
        # Halving these boxes leads to about the size of a cell.
        halvings = np.ceil(np.log2(self._counts / _FIRST_BOXES[len(self._counts)])).clip(0)
        if self._zoom(np.ceil(self._counts / 2**halvings).astype(int)):
            return True
        if self.integrand.node is None:
            return self._zoom(np.full_like(self._counts, least_boxes(self.integrand)))
        inset = 1e-9 * self._cell
        ends = (self._low + inset)[:, 0], (self._high - inset)[:, 0]
        return self.integrand.shows_jumps(self._all_times, *ends)

    def _zoom(self, counts: np.ndarray) -> bool:
        """Whether bisecting the most suspect boxes of a lattice finds one that is rough."""
        level, *index = np.indices((len(self._times), *counts.flat)).reshape(len(counts) + 1, -1)
        size = (self._high - self._low) / counts
        t, low = self._times[level], self._low + np.array(index) * size
        children = np.array(list(itertools.product((0, 1), repeat=len(counts)))).T[..., None]
        for zoom in range(_MOST_ZOOMS):
            # The boxes overlap, or a jump on the edge between two would be in neither.
            start = np.maximum(low - _OVERLAP * size, self._low)
            found = inspect(self.integrand, t, start, low + size - start)
            heights = np.abs(found.centre)
            to_face = np.minimum(low - self._low, self._high - low - size)
            reach = np.minimum(self._cell, to_face / _CLEAR)
            if zoom == 0:
                self.typical, largest = float(heights.mean()), heights.max()
            largest = heights[(reach == self._cell).all(axis=0)].max(initial=largest)
            scale, ratio = np.maximum(largest, heights), (reach / size).min(axis=0)
            is_clear = ratio > 0.999
            # Smooth data's differences shrink with the fourth power of the box.
            least = scale * np.maximum(_ROUGH * ((1 + _OVERLAP) / ratio) ** 4, _NOISE)
            if (is_clear & (found.roughness > least)).any():
                return True
            is_by_face = (to_face < _CLEAR * size).any(axis=0)
            doubt = np.where(is_clear, found.doubt, np.maximum(found.doubt, found.roughness))
            is_open = (doubt > _NOISE * scale) | ((doubt > 0) & (found.spread > heights))
            is_open &= doubt > 1e-12 * scale
            if (size < 1e-3 * self._cell).all():
                is_open &= ~is_by_face | (found.hidden > 0)
            refined = np.concatenate(
                [_worst(doubt, is_open & s) for s in (is_by_face, ~is_by_face)]
            )
            if not len(refined):
                break
            size = size / 2
            t = np.tile(t[refined], children.shape[1])
            low = (low[:, None, refined] + children * size[..., None]).reshape(len(counts), -1)
        return False


def _worst(doubt: np.ndarray, among: np.ndarray) -> np.ndarray:
    boxes = np.flatnonzero(among)
    return boxes[np.argsort(-doubt[boxes], kind="stable")[:_MOST_REFINED]]
