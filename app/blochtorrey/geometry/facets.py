"""A domain's wall and membranes on one rank's box of a grid, as a few facets for each cell."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from blochtorrey.geometry.cells import SLIVER, Box, CellAxis
from blochtorrey.geometry.marching import Pieces, joined, marched, stepped
from blochtorrey.model.partition import Partition
from blochtorrey.numerics.chunks import spans

_CELLS_AT_ONCE = 2**17


@dataclass(frozen=True)
class Facets:
    """Pieces of surface, each with two sides. The last index of every array is the piece.

    Attributes:
        labels: [side]. The first is a compartment's, and is the larger.
        cells: [side, axis], the index of the cell on each side. It is not wrapped around.
        areas: Over the volume of a whole cell.
        normals: [axis], the mean of the unit normal, which points from the first side to the other.
        squares: [axis], the mean of its square.
        distances: From the centre of the first side's cell to the piece, along that normal.
    """

    labels: np.ndarray
    cells: np.ndarray
    areas: np.ndarray
    normals: np.ndarray
    squares: np.ndarray
    distances: np.ndarray


def facets_in(partition: Partition, axes: Sequence[CellAxis], own: Box) -> Facets:
    """Those that lie in the cells `own`, or on their high sides. Faces of the box have none."""
    spacings = np.array([[axis.spacing] for axis in axes])
    found = [_merged(pieces, spacings) for pieces in _pieces(partition, axes, own)]
    none = _merged(joined([], len(axes)), spacings)
    keys, sums = _summed(*map(np.hstack, zip(none, *found, strict=True)))
    count, areas = len(axes), sums[0]
    means, cells = sums[1:] / areas, keys[2 + count :].reshape(2, count, len(areas))
    return Facets(keys[:2], cells, areas, means[:count], means[count:-1], means[-1])


def _pieces(partition: Partition, axes: Sequence[CellAxis], own: Box) -> Iterator[Pieces]:
    first, *others = (range(part.start - 1, part.stop - 1) for part in own)
    starts = [axis.nodes[1] - axis.spacing / 2 for axis in axes]
    images = [each.steps for each in partition.regions if each.steps is not None]
    edges = [
        (np.concatenate([[], *(image.edges(number) for image in images)]) - start) / axis.spacing
        for number, (axis, start) in enumerate(zip(axes, starts, strict=True))
    ]

    def labels_at(places: Sequence[np.ndarray]) -> np.ndarray:
        coordinates = []
        for at, axis, start, inset in zip(places, axes, starts, partition.round_off, strict=True):
            x = start + (at % axis.size if axis.faces[0].wraps else at) * axis.spacing
            coordinates.append(np.clip(x, axis.nodes[0] + 4 * inset, axis.nodes[-1] - 4 * inset))
        return partition.labels(coordinates)

    within = partial(stepped, edges=edges) if partition.is_stepped else marched
    if plane := math.prod(map(len, others)):
        for rows in spans(len(first), _CELLS_AT_ONCE // plane):
            yield from within(labels_at, [first[rows], *others])


def _merged(pieces: Pieces, spacings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels and cells of some `pieces`, with the sums of their moments."""
    pieces = pieces.where((pieces.labels.max(axis=0) >= 0) & pieces.vectors.any(axis=0))
    is_turned = pieces.labels[0] < pieces.labels[1]
    vectors = np.where(is_turned, -pieces.vectors, pieces.vectors)
    # A sliver has no unknown, so what lies that near a cell's side belongs to the next cell.
    step = 2 * SLIVER * vectors / np.linalg.norm(vectors, axis=0)
    near, far = (np.floor(pieces.centres + sign * step).astype(int) for sign in (-1, 1))
    keys = np.vstack([np.sort(pieces.labels, axis=0)[::-1], pieces.cells, near, far])
    scaled = vectors / spacings
    areas, moment = np.linalg.norm(scaled, axis=0), vectors * (pieces.centres - near - 0.5)
    return _summed(keys, np.vstack([areas, scaled, scaled**2 / areas, moment.sum(axis=0)]))


def _summed(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct columns of `keys`, and the sum of the columns of `values` for each."""
    if not keys.size:
        return keys, values
    order = np.lexsort(keys)
    firsts = np.flatnonzero(np.append(True, np.diff(keys[:, order]).any(axis=0)))
    return keys[:, order[firsts]], np.add.reduceat(values[:, order], firsts, axis=1)
