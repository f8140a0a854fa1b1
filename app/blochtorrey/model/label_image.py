"""A segmented image: a whole-number label in each voxel, with 0 outside the region."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import ndimage


def round_off_in(domain: Sequence[Sequence[float]]) -> tuple[float, ...]:
    """For each axis, the distance below which two positions count as equal."""
    return tuple(2.0**-46 * max(abs(low), abs(high)) for low, high in domain)


def is_whole(values: np.ndarray) -> np.ndarray:
    """Whether each is a label. A file's scaling turns 255 into 1 only to a few digits."""
    numbers = np.asarray(values, float)
    with np.errstate(invalid="ignore"):
        return np.abs(numbers - np.rint(numbers)) <= np.clip(1e-3 * np.abs(numbers), 1e-4, 0.05)


class LabelImage:
    """The `labels` of voxels that fill the box `domain`. `mask` says which are not 0.

    Points are given as one array of coordinates for each axis, and the arrays broadcast together.
    """

    def __init__(self, labels: np.ndarray, domain: Sequence[tuple[float, float]]) -> None:
        self.labels, self.mask, self.shape = labels, labels != 0, labels.shape
        self.domain, self._round_off = domain, round_off_in(domain)

    @property
    def centres(self) -> tuple[np.ndarray, ...]:
        """Those of the voxels."""
        edges = map(self.edges, range(len(self.shape)))
        return np.ix_(*((each[1:] + each[:-1]) / 2 for each in edges))

    def edges(self, axis: int) -> np.ndarray:
        """The places along an axis at which voxels begin and end."""
        return np.linspace(*self.domain[axis], self.shape[axis] + 1)

    def marks(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        """Whether each point is inside. One on a face between voxels is inside if they all are."""
        inside = np.array(True)
        for index in self._voxels_at(coordinates):
            inside = inside & self.mask[index]
        return inside

    def sample(self, values: np.ndarray, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        """`values`, one for each voxel, at the given points. Between voxels it is their mean.

        A voxel outside takes the nearest value inside, which a coarse grid's cells may need.
        """
        found = [values[self._nearest_inside(index)] for index in self._voxels_at(coordinates)]
        return np.mean(found, axis=0, dtype=float)

    def in_voxels(self, axis: int, places: np.ndarray) -> np.ndarray:
        """Distances from the low face in voxels, which are whole numbers between voxels."""
        low, high = self.domain[axis]
        density = self.shape[axis] / (high - low)
        distances = (np.clip(places, low, high) - low) * density
        whole = np.rint(distances)
        is_whole = np.abs(distances - whole) <= self._round_off[axis] * density
        return np.where(is_whole, whole, distances)

    def voxels_beside(self, axis: int, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the voxels just below and just above each place, within the image."""
        distances = self.in_voxels(axis, places)
        below = np.maximum(np.ceil(distances) - 1, 0)
        above = np.minimum(np.floor(distances), self.shape[axis] - 1)
        return below.astype(np.intp), above.astype(np.intp)

    def _nearest_inside(self, index: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
        return tuple(along[index] for along in self._nearest_indices)

    @cached_property
    def _nearest_indices(self) -> np.ndarray:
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
