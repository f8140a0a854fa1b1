"""A smooth wall through the staircase of an image's voxels."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from blochtorrey.model.label_image import LabelImage

_BLUR = 0.6  # voxels; less leaves steps, and more shrinks what is convex


class SmoothImage:
    """The mask of `image`, blurred, interpolated linearly, and cut at the level ½.

    That would erase or breach whatever is one voxel wide, and join pores that touch at a corner.
    So such voxels stay as they are. The image goes on around each axis that `wraps`.
    """

    def __init__(self, image: LabelImage, wraps: Sequence[bool]) -> None:
        self._image, margin = image, 4
        mask = image.mask
        for axis, is_periodic in enumerate(wraps):
            widths = [(margin * (each == axis),) * 2 for each in range(mask.ndim)]
            mask = np.pad(mask, widths, "wrap" if is_periodic else "symmetric")
        levels = ndimage.gaussian_filter(mask.astype(np.float32), _BLUR)
        is_kept = _thin(mask) | _thin(~mask) | _touching(mask)
        rim = (slice(margin - 1, 1 - margin),) * mask.ndim  # one voxel beyond each face
        self._levels, self._mask, self._is_kept = levels[rim], mask[rim], is_kept[rim]

    def __call__(self, coordinates: Sequence[np.ndarray], may_tie: bool = True) -> np.ndarray:
        """Whether each point is inside."""
        places = [self._image.in_voxels(axis, at) + 0.5 for axis, at in enumerate(coordinates)]
        points = np.array(np.broadcast_arrays(*places))
        flat, voxels = points.reshape(len(points), -1), tuple((p + 0.5).astype(int) for p in places)
        levels = ndimage.map_coordinates(self._levels, flat, order=1).reshape(points.shape[1:])
        return np.where(self._is_kept[voxels], self._mask[voxels], levels > 0.5)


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
