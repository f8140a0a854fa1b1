"""A smooth wall through the staircase of an image's voxels."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from blochtorrey.model.label_image import LabelImage

_BLUR = 0.6  # voxels; less leaves steps, and more shrinks what is convex


class SmoothLabels:
    """The `labels` of the voxels of `image`, with smooth walls between them.

    Each label's voxels are blurred and interpolated linearly, and a point gets the label that is
    strongest there. That would erase or breach whatever is one voxel wide, and join pores that
    touch at a corner. So such voxels stay as they are. The image goes on around each axis that
    `wraps`.
    """

    def __init__(self, labels: np.ndarray, image: LabelImage, wraps: Sequence[bool]) -> None:
        self._image, self._names, margin = image, np.unique(labels), 4
        for axis, is_periodic in enumerate(wraps[: labels.ndim]):
            widths = [(margin * (each == axis),) * 2 for each in range(labels.ndim)]
            labels = np.pad(labels, widths, "wrap" if is_periodic else "symmetric")
        rim = (slice(margin - 1, 1 - margin),) * labels.ndim  # one voxel beyond each face
        self._labels, self._levels = labels[rim], []
        self._is_kept = np.zeros(self._labels.shape, bool)
        for name in self._names:
            self._is_kept |= (_thin(mask := labels == name) | _touching(mask))[rim]
            if name != self._names[0]:  # which has what the others leave
                self._levels.append(ndimage.gaussian_filter(mask.astype(np.float32), _BLUR)[rim])

    def __call__(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        """The label of each point."""
        places = [self._image.in_voxels(axis, at) + 0.5 for axis, at in enumerate(coordinates)]
        points = np.array(np.broadcast_arrays(*places))
        flat, voxels = points.reshape(len(points), -1), tuple((p + 0.5).astype(int) for p in places)
        levels = [ndimage.map_coordinates(each, flat, order=1) for each in self._levels]
        strongest = np.argmax([np.ones(flat.shape[1]) - sum(levels), *levels], axis=0)
        smooth = self._names[strongest].reshape(points.shape[1:])
        return np.where(self._is_kept[voxels], self._labels[voxels], smooth)


def _thin(among: np.ndarray) -> np.ndarray:
    """The voxels of a set that no block of it covers which is two voxels wide."""
    return among & ~ndimage.binary_opening(among, np.ones((2,) * among.ndim))


def _touching(mask: np.ndarray) -> np.ndarray:
    """The voxels of each 2 × 2 block that is like a chessboard."""
    found = np.zeros_like(mask)
    for first, second in itertools.combinations(range(mask.ndim), 2):
        beside, above = np.roll(mask, -1, first), np.roll(mask, -1, second)
        corner = (mask != beside) & (mask != above) & (mask == np.roll(beside, -1, second))
        corner |= np.roll(corner, 1, first)
        found |= corner | np.roll(corner, 1, second)
    return found
