"""The surfaces between labels as flat facets, from the labels of points alone.

Places are in cells, counted from the low corner of the grid's first, and indexed [axis, point].
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from blochtorrey.geometry.chords import wall_fractions
from blochtorrey.numerics.chunks import spans

Labels = Callable[[Sequence[np.ndarray]], np.ndarray]

_SHIFT = 1e-6 * np.sqrt([[2], [3], [5]])  # of the lattice, so that no flat wall runs through it
_STRAY = 0.03  # how far a facet may lie from the surface, before its box is halved
_SMALLEST = 1 / 16  # box
_BATCH = 2**13  # boxes


class Pieces(NamedTuple):
    """Facets, each found in one of the `cells`, and lying between two `labels` [2, facet].

    Their `vectors` are as long as they are large, and point from the first label to the second.
    """

    cells: np.ndarray
    labels: np.ndarray
    centres: np.ndarray
    vectors: np.ndarray

    def where(self, is_wanted: np.ndarray) -> "Pieces":
        return Pieces(*(each[:, is_wanted] for each in self))


def joined(pieces: Sequence[Pieces], dimension: int) -> Pieces:
    none = Pieces(*(np.zeros((rows, 0), int) for rows in (dimension, 2, dimension, dimension)))
    return Pieces(*map(np.hstack, zip(none, *pieces, strict=True)))


def marched(labels_at: Labels, cells: Sequence[range]) -> Iterator[Pieces]:
    """The facets in a box of `cells`, by marching simplices through half cells.

    On a smooth surface they join up, and their area has second order. Boxes are halved only at
    corners and where three labels meet.
    """
    dimension, shift = len(cells), _SHIFT[: len(cells)]
    lines = [np.arange(2 * each.start, 2 * each.stop + 1) / 2 for each in cells]
    found = labels_at(np.ix_(*(line + by for line, by in zip(lines, shift, strict=True))))
    corners = _corners(dimension)
    first, *others = (
        found[tuple(slice(at, at + 2 * len(n)) for at, n in zip(corner, cells, strict=True))]
        for corner in corners.T
    )
    index = np.nonzero(np.any([other != first for other in others], axis=0))
    lows, size = np.array([line[i] for line, i in zip(lines, index, strict=True)]), 0.5
    while lows.size:
        rough = []
        for batch in spans(lows.shape[1], _BATCH):
            boxes, pieces, is_rough = _in_boxes(labels_at, lows[:, batch] + shift, size)
            is_rough &= size > _SMALLEST
            rough.append(lows[:, batch][:, is_rough])
            yield pieces.where(~is_rough[boxes])
        size /= 2
        lows = (np.hstack(rough)[:, None] + size * corners[..., None]).reshape(dimension, -1)


def stepped(
    labels_at: Labels, cells: Sequence[range], edges: Sequence[np.ndarray]
) -> Iterator[Pieces]:
    """The exact facets in a box of `cells`, if labels change only at the `edges` of each axis."""
    cuts = []
    for own, along in zip(cells, edges, strict=True):
        inner = along[(along > own.start) & (along < own.stop)]
        is_apart = np.abs(inner - np.rint(inner)) > _SHIFT[0]
        cuts.append(np.union1d(np.arange(own.start, own.stop + 1), inner[is_apart].round(9)))
    middles = [np.append((at[1:] + at[:-1]) / 2, at[-1] + _SHIFT[0]) for at in cuts]
    found, within = labels_at(np.ix_(*middles)), (slice(-1),) * len(cells)
    for axis in range(len(cells)):
        here, ahead = found[within], found[(*within[:axis], slice(1, None), *within[axis + 1 :])]
        index = np.nonzero(here != ahead)
        centres = np.array([at[i] for at, i in zip(middles, index, strict=True)])
        sides = np.array([np.diff(at)[i] for at, i in zip(cuts, index, strict=True)])
        holders, vectors = np.floor(centres).astype(int), np.zeros(centres.shape)
        centres[axis] = cuts[axis][index[axis] + 1]
        vectors[axis] = sides.prod(axis=0) / sides[axis]
        yield Pieces(holders, np.array([here[index], ahead[index]]), centres, vectors)


def _corners(dimension: int) -> np.ndarray:
    """Those of the unit box. Bit a of a corner's number is its place along the axis a."""
    return np.arange(2**dimension) >> np.arange(dimension)[:, None] & 1


def _in_boxes(
    labels_at: Labels, lows: np.ndarray, size: float
) -> tuple[np.ndarray, Pieces, np.ndarray]:
    """Each facet's box, the facets, and whether each box is too rough for its own to be right."""
    dimension = len(lows)
    corners = lows[:, None] + size * _corners(dimension)[..., None]  # [axis, corner, box]
    labels = labels_at(list(corners))
    crossings, boxes, pieces = _crossings(labels_at, corners, labels), [], []
    for order in itertools.permutations(range(dimension)):  # Kuhn's simplices
        simplex = list(itertools.accumulate((2**axis for axis in order), initial=0))
        is_other = labels[simplex[1:]] != labels[0]
        patterns = 2 ** np.arange(dimension) @ is_other
        for pattern in range(1, 2**dimension):
            far = [corner for bit, corner in enumerate(simplex[1:]) if pattern >> bit & 1]
            near = [corner for corner in simplex if corner not in far]
            # The edges that the surface crosses, in order around the facet.
            around = [(a, b) for i, a in enumerate(near) for b in (far[::-1] if i else far)]
            box = np.flatnonzero(patterns == pattern)
            points = np.array([crossings[min(edge), max(edge)][:, box] for edge in around])
            vectors = _vector_areas(points)
            outwards = sum(corners[:, b, box] - corners[:, a, box] for a, b in around)
            vectors *= np.sign((vectors * outwards).sum(axis=0))
            cells, pair = np.floor(lows[:, box]).astype(int), labels[[0, far[0]]][:, box]
            boxes.append(box)
            pieces.append(Pieces(cells, pair, points.mean(axis=0), vectors))
    box, found = np.concatenate(boxes), joined(pieces, dimension)
    is_rough = (np.diff(np.sort(labels, axis=0), axis=0) > 0).sum(axis=0) > 1
    is_rough[box[_strays(labels_at, found)]] = True
    return box, found, is_rough


def _crossings(
    labels_at: Labels, corners: np.ndarray, labels: np.ndarray
) -> dict[tuple[int, int], np.ndarray]:
    """Where the label first changes along each edge of the simplices, by its two corners."""
    edges = [(a, b) for a, b in itertools.combinations(range(len(labels)), 2) if a & b == a]
    low, high = np.transpose(edges)
    points, steps = corners[:, low], corners[:, high] - corners[:, low]
    is_cut = labels[low] != labels[high]
    starts, steps = points[:, is_cut], steps[:, is_cut]
    shares = wall_fractions(labels_at, starts, steps, labels[low][is_cut])
    points[:, is_cut] = starts + shares * steps
    return dict(zip(edges, points.swapaxes(0, 1), strict=True))


def _vector_areas(points: np.ndarray) -> np.ndarray:
    """Those of points, segments, triangles or quadrilaterals with these [corner, axis, facet]."""
    if len(points) == 1:
        return np.ones(points[0].shape)
    if len(points) == 2:
        return np.array([points[1, 1] - points[0, 1], points[0, 0] - points[1, 0]])
    return np.cross(points[2] - points[0], points[-1] - points[1], axis=0) / 2


def _strays(labels_at: Labels, pieces: Pieces) -> np.ndarray:
    """Whether each facet lacks its own labels just before and behind it. Specks don't count."""
    sizes = np.linalg.norm(pieces.vectors, axis=0)
    steps = _STRAY * pieces.vectors / np.maximum(sizes, 1e-300)
    beside = labels_at(list(np.stack([pieces.centres - steps, pieces.centres + steps], axis=1)))
    return (beside != pieces.labels).any(axis=0) & (sizes > _STRAY ** len(steps))
