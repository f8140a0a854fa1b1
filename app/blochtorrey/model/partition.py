"""The compartments' places: which of them holds each point of the domain."""

import math
from collections.abc import Sequence

import numpy as np

from blochtorrey.model.label_image import LabelImage, round_off_in
from blochtorrey.model.region import Region
from blochtorrey.model.smooth_image import SmoothLabels

OUTSIDE, UNCLAIMED = -1, -2  # the labels of points beyond the wall, and of those in no compartment


class Partition:
    """The box `domain`, within `region` if there is one, shared out among some `claims`.

    A point gets the number of the first claim that holds it, and a claim of None takes the rest.
    A region alone is a partition with just that claim. Points are given as for a `Region`.

    Smooth images of one shape are smoothed together, so that no gap opens between neighbours.
    """

    def __init__(
        self,
        domain: Sequence[Sequence[float]],
        region: Region | None,
        claims: Sequence[Region | None] = (None,),
        wraps: Sequence[bool] = (False,) * 3,
    ) -> None:
        self.domain, self.round_off = (
            tuple((low, high) for low, high in domain),
            round_off_in(domain),
        )
        self.region, self._claims = region, claims
        self.regions = [each for each in (region, *claims) if each is not None]
        self.is_stepped = all(each.steps is not None for each in self.regions)
        smooth = {n: c.image for n, c in enumerate(claims) if c and c.image and not c.steps}
        self._smoothed: list[tuple[list[int], SmoothLabels]] = []
        for shape in dict.fromkeys(image.shape for image in smooth.values()):
            numbers = [number for number, image in smooth.items() if image.shape == shape]
            voxels = np.full(shape, UNCLAIMED, np.int16)
            for number in reversed(numbers):
                voxels[smooth[number].mask] = number
            self._smoothed.append((numbers, SmoothLabels(voxels, smooth[numbers[0]], wraps)))

    def labels(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        """Those of points in the box. On a wall or a membrane, round-off decides."""
        shape = np.broadcast_shapes(*map(np.shape, coordinates))
        rest = next((n for n, claim in enumerate(self._claims) if claim is None), UNCLAIMED)
        labels = np.full(shape, rest, np.int16)
        smoothed: dict[int, np.ndarray] = {}
        for numbers, together in self._smoothed:
            smoothed |= dict.fromkeys(numbers, together(coordinates))
        for number, claim in reversed(list(enumerate(self._claims))):
            if claim is not None:
                marks = (
                    smoothed[number] == number if number in smoothed else claim.marks(coordinates)
                )
                np.copyto(labels, number, where=marks)
        if self.region is not None:
            np.copyto(labels, OUTSIDE, where=~self.region.marks(coordinates))
        return labels

    def holders(self, coordinates: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """The compartment whose value u has at each point of the box, or a negative label.

        A point on a wall or a membrane counts as lying just beside it, in a compartment.
        """
        holders = np.full(np.broadcast_shapes(*map(np.shape, coordinates)), OUTSIDE, np.int16)
        for sign in (1, -1):
            moved = []
            for axis, (at, (low, high)) in enumerate(zip(coordinates, self.domain, strict=True)):
                step = 1e4 * self.round_off[axis] * math.sqrt(axis + 1)
                moved.append(np.clip(at + sign * step, low + step, high - step))
            holders = np.where(holders < 0, self.labels(moved), holders)
        return holders


class Part(Region):
    """The compartment of a `partition` that has that `number`, or all of them if that is None.

    If images make it up, it has the voxels of the finest.
    """

    def __init__(self, partition: Partition, number: int | None) -> None:
        self.partition, self.number = partition, number
        self.domain, self.round_off = partition.domain, partition.round_off
        images = [each.image for each in partition.regions if each.image is not None]
        self.image = self.steps = None
        if images:
            finest = max(images, key=lambda image: image.mask.size)
            self.image = LabelImage(self.marks(finest.centres).astype(np.uint8), self.domain)
            if partition.is_stepped and all(image.shape == finest.shape for image in images):
                self.steps = self.image

    def contains(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        inside, region = self._has(self.partition.holders(coordinates)), self.partition.region
        return inside if region is None else inside & region.contains(coordinates)

    def marks(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        return self._has(self.partition.labels(coordinates))

    def _has(self, labels: np.ndarray) -> np.ndarray:
        return labels >= 0 if self.number is None else labels == self.number
