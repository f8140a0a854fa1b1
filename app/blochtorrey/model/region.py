"""The part of the box that is the domain, from a formula, a callable or a segmented image."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from blochtorrey.errors import InputError
from blochtorrey.model.arrays.kinds import CoordinateTable, NumberedTable, values_of
from blochtorrey.model.condition import Condition, not_a_region
from blochtorrey.numerics.chunks import CHUNK_ELEMENTS, spans

_LABEL_ERROR = 1e-4  # a file's scaling turns 255 into 1 only to single precision


class Region:
    """The points of the box `domain` that `data` marks. Formulas may use the `scalars`.

    An image's voxels fill the box. `mask` says which are inside, and `voxels` is its shape.
    Along each axis, places that differ by less than its `round_off` count as one.
    """

    def __init__(
        self, data: Any, domain: Sequence[Sequence[float]], scalars: Mapping[str, float]
    ) -> None:
        self.given, self.domain = data, tuple((low, high) for low, high in domain)
        self.round_off = tuple(2.0**-46 * max(abs(low), abs(high)) for low, high in domain)
        self.mask: np.ndarray | None = None
        self.voxels: tuple[int, ...] | None = None
        if isinstance(data, str) or callable(data):
            self._condition = Condition(data, self.domain, scalars)
        else:
            self.mask = _mask_of(data, len(domain))
            self.voxels = self.mask.shape
            if isinstance(data, CoordinateTable) and not isinstance(data, NumberedTable):
                _require_one_in_each_voxel(np.asarray(data)[:, 0], *domain[0])

    def contains(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        """Which points are inside, for one array per axis. The arrays broadcast together."""
        nearest = [np.clip(at, *ends) for at, ends in zip(coordinates, self.domain, strict=True)]
        inside = self._condition(nearest) if self.mask is None else self.marks(nearest)
        for at, in_box, round_off in zip(coordinates, nearest, self.round_off, strict=True):
            inside = inside & (np.abs(at - in_box) <= round_off)
        return np.asarray(inside)

    def marks(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        """A quicker `contains`, for points in the box. On a formula's wall round-off decides."""
        if self.mask is None:
            return self._condition(coordinates, may_tie=False)
        # A point between voxels is inside only if they all are, so no side is favoured.
        inside = np.array(True)
        for index in self._voxels_at(coordinates):
            inside = inside & self.mask[index]
        return inside

    def sample(self, image: np.ndarray, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        """An `image` of the mask's shape at some points; between voxels, their mean.

        A voxel outside takes the nearest value inside, which a coarse grid's cells may need.
        """
        values = [
            image[tuple(along[index] for along in self._nearest_inside)]
            for index in self._voxels_at(coordinates)
        ]
        return np.mean(values, axis=0, dtype=float)

    @cached_property
    def _nearest_inside(self) -> np.ndarray:
        """For each voxel, that one's index along each axis."""
        assert self.mask is not None
        return ndimage.distance_transform_edt(
            ~self.mask, return_distances=False, return_indices=True
        )

    def _voxels_at(self, coordinates: Sequence[np.ndarray]) -> Iterator[tuple[np.ndarray, ...]]:
        """The indices of all the voxels that the points touch."""
        choices = []
        for axis, at in enumerate(coordinates):
            below, above = self.voxels_beside(axis, at)
            choices.append([below] if np.array_equal(below, above) else [below, above])
        return itertools.product(*choices)

    def in_voxels(self, axis: int, places: np.ndarray) -> np.ndarray:
        """Distances from the low face in voxels, which are whole numbers between voxels."""
        assert self.voxels is not None
        low, high = self.domain[axis]
        density = self.voxels[axis] / (high - low)
        distances = (np.clip(places, low, high) - low) * density
        whole = np.rint(distances)
        is_whole = np.abs(distances - whole) <= self.round_off[axis] * density
        return np.where(is_whole, whole, distances)

    def voxels_beside(self, axis: int, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the voxels just below and just above each place, within the image."""
        assert self.voxels is not None
        distances = self.in_voxels(axis, places)
        below = np.maximum(np.ceil(distances) - 1, 0)
        above = np.minimum(np.floor(distances), self.voxels[axis] - 1)
        return below.astype(np.intp), above.astype(np.intp)


def _mask_of(data: Any, dimension: int) -> np.ndarray:
    try:
        labels = np.asarray(values_of(np.ma.filled(data, 0) if np.ma.isMA(data) else data))
    except ValueError:
        raise not_a_region(data) from None
    if labels.dtype.kind not in "biuf" or labels.ndim == 0 or labels.size == 0:
        raise not_a_region(data)
    single = [axis for axis in reversed(range(labels.ndim)) if labels.shape[axis] == 1]
    if not dimension <= labels.ndim <= dimension + len(single):
        raise InputError(
            f"region has the shape {labels.shape}, but the domain is {dimension}D: "
            "give an array with one axis for each of the domain's"
        )
    labels = labels.squeeze(tuple(single[: labels.ndim - dimension]))
    mask = np.empty(labels.shape, bool)
    for rows in spans(len(labels), 16 * CHUNK_ELEMENTS // labels[0].size):
        mask[rows] = _whole(labels[rows]) != 0
    if not mask.any():
        raise InputError("region is empty: its array holds only zeros or NaN")
    return mask


def _require_one_in_each_voxel(positions: np.ndarray, low: float, high: float) -> None:
    in_voxels = (positions - low) / (high - low) * len(positions)
    if np.abs(in_voxels - np.arange(len(positions)) - 0.5).max() > 0.51:
        raise InputError(
            f"region's labels fill the domain in equal steps from {low:g} to {high:g}, which its "
            "table's x does not; give the column of labels alone, or a formula"
        )


def _whole(labels: np.ndarray) -> np.ndarray:
    if labels.dtype.kind != "f":
        return labels
    labels = np.where(np.isnan(labels), 0, labels)
    whole = np.rint(labels)
    with np.errstate(invalid="ignore"):
        is_label = np.abs(labels - whole) <= _LABEL_ERROR
    if not is_label.all():
        raise InputError(
            f"region's array must hold whole-number labels, with 0 outside, but holds "
            f"{labels[~is_label][0]:g}; threshold a map of fractions first, as in array > 0.5"
        )
    return whole
