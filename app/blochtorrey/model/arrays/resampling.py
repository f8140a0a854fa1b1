"""Resampling of an array along an axis, by linear interpolation or averaging with positive weights.

So nothing overshoots: positive data stay positive, and noise doesn't ring.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from blochtorrey.numerics.chunks import spans
from blochtorrey.numerics.hats import Hats

_FINER = 0.7  # steps of the data, in cells, below which point values could miss a feature
_EDGE = 4  # entries that an extrapolation needs, the face's included
_MOST_READ = 2**20  # entries at a time


class Resampling:
    """A sparse matrix of `weights` that takes values at `places` along one axis to grid points.

    `pads` says, for each end, whether the place there is a face that the data don't reach, whose
    value is extrapolated. Only the entries `read` of the data are needed.
    """

    def __init__(self, weights: sparse.csr_array, places: np.ndarray, pads: Sequence[int]) -> None:
        weights.eliminate_zeros()  # or 0 × NaN would spoil a neighbour
        used, count = np.unique(weights.indices), len(places)
        self._edges = (used[0] == 0, used[-1] == count - 1)
        start = min(used[0], max(count - _EDGE, 0)) if self._edges[1] else used[0]
        stop = max(used[-1] + 1, min(_EDGE, count)) if self._edges[0] else used[-1] + 1
        self._weights, self._places = weights[:, start:stop], places[start:stop]
        self._pads = (pads[0] if start == 0 else 0, pads[1] if stop == count else 0)
        self.read = slice(start + self._pads[0] - pads[0], stop - self._pads[1] - pads[0])

    def apply(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Resamples along `axis`, on which `values` holds just the entries `read`."""
        lines = np.moveaxis(values, axis, 0)
        flat = np.pad(lines.reshape(len(lines), -1), (self._pads, (0, 0)), constant_values=np.nan)
        for is_needed, inward in zip(self._edges, (1, -1), strict=True):
            if is_needed and len(flat) > 1:
                _fill_edge(flat[::inward], self._places[::inward])
        return np.moveaxis((self._weights @ flat).reshape(-1, *lines.shape[1:]), 0, axis)


def along_axis(places: np.ndarray, hats: Hats, span: slice, may_average: bool) -> Resampling:
    """The resampling from increasing `places` to the grid points `hats.points[span]`.

    With `may_average`, data finer than the grid are averaged, and otherwise they are interpolated.
    """
    low, high = hats.points[0], hats.points[-1]
    noise = 1e-9 * hats.spacing
    pads = (int(places[0] > low + noise), int(places[-1] < high - noise))
    padded = np.concatenate([[low] * pads[0], places, [high] * pads[1]])
    if may_average and np.diff(places).min(initial=np.inf) < _FINER * hats.spacing:
        return Resampling(_averaging(padded, hats, span), padded, pads)
    return Resampling(linear_weights(padded, hats.points[span]), padded, pads)


def linear_weights(places: np.ndarray, targets: np.ndarray) -> sparse.csr_array:
    """The matrix of linear interpolation from `places` to `targets`, constant beyond the ends."""
    positions = np.interp(targets, places, np.arange(len(places)))
    nearest = np.rint(positions)
    positions = np.where(np.abs(positions - nearest) < 1e-9, nearest, positions)
    before, after = np.floor(positions).astype(int), np.ceil(positions).astype(int)
    shares, rows = positions - before, np.arange(len(targets))
    entries = np.concatenate([1 - shares, shares])
    index = np.tile(rows, 2), np.concatenate([before, after])
    return sparse.csr_array((entries, index), shape=(len(targets), len(places)))


def resampled(array: np.ndarray, rows: np.ndarray, axes: Sequence[Resampling]) -> np.ndarray:
    """The given `rows` of an array, resampled along its other axes. Only what is needed is read."""
    share = array[(slice(None), *(axis.read for axis in axes))]
    slabs = []
    for slab in spans(len(rows), _MOST_READ // math.prod(share.shape[1:])):
        values = np.asarray(share[rows[slab]], dtype=float)
        for number, axis in enumerate(axes, 1):
            values = axis.apply(values, number)
        slabs.append(values)
    return np.concatenate(slabs)


def _averaging(places: np.ndarray, hats: Hats, span: slice) -> sparse.csr_array:
    """The matrix that integrates the data's linear interpolant against each point's hat."""
    corners = hats.points[max(span.start - 1, 0) : span.stop + 1]
    cuts = np.union1d(corners, places[(places > corners[0]) & (places < corners[-1])])
    cells, start = hats.locate(cuts[:-1])
    stop = (cuts[1:] - hats.points[cells]) / hats.widths(cells)
    pieces = np.flatnonzero(stop > start)
    cells, lengths = cells[pieces], np.diff(cuts)[pieces]
    ends = hats.over(cells, start[pieces], stop[pieces])
    entries = lengths * (2 * ends + ends[:, ::-1]) / 6
    rows, columns = np.broadcast_arrays(
        cells + np.arange(2)[:, None, None], pieces + np.arange(2)[:, None]
    )
    index, shape = (rows.ravel(), columns.ravel()), (len(hats.points), len(cuts))
    return sparse.csr_array((entries.ravel(), index), shape)[span] @ linear_weights(places, cuts)


def _fill_edge(values: np.ndarray, places: np.ndarray) -> None:
    """Extrapolates to the first row's missing entries, in place, with a minmod-limited slope.

    A value that would change sign is set to 0.
    """
    missing = ~np.isfinite(values[0])
    inner, x = values[1:_EDGE, missing], places[1:_EDGE, None]
    with np.errstate(all="ignore"):
        slopes = np.diff(inner, axis=0) / np.diff(x, axis=0)
        slopes = slopes if len(slopes) else np.zeros_like(inner)
        slope = np.maximum(slopes.min(axis=0), 0) + np.minimum(slopes.max(axis=0), 0)
        edge = inner[0] + np.where(np.isfinite(slope), slope, 0) * (places[0] - places[1])
        values[0, missing] = np.where(np.sign(edge) == np.sign(inner[0]), edge, 0 * inner[0])
