"""A region on one rank's box of unknowns: what its wall leaves of each cell and of each face.

With a reflecting wall, a cell counts with the share of it that is inside. With a valued wall, a
point counts if it is inside, and its row knows how far off the wall is. Cells that don't count
keep their place in every vector, and hold 0.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import ndimage

from blochtorrey.discrete.axes.axis import Axis
from blochtorrey.discrete.axes.boundary_layers import layer_shift
from blochtorrey.geometry.cut_cells import inside_fractions, wall_distances
from blochtorrey.model.region import Region

Box = tuple[slice, ...]  # among the axes' nodes
_SLIVER = 1e-4  # of a cell: less is left out, since its row would dwarf the others
_NEAREST_WALL = 0.01  # in steps, likewise
_INSET = 1e-7  # in steps: a face is judged from just inside it, so that "x > 0" reaches x = 0


def within_faces(axis: Axis) -> np.ndarray:
    nodes = axis.nodes.copy()
    nodes[[0, -1]] += _INSET * axis.spacing * np.array([1, -1])
    return nodes


class RegionCells:
    """Arrays are indexed [x, y, z], on the box `own`. Nothing here is collective."""

    def __init__(self, region: Region, reflects: bool, axes: Sequence[Axis], own: Box) -> None:
        self._region, self.reflects, self._axes, self._own = region, reflects, axes, own
        self._centres = [axis.nodes[part] for axis, part in zip(axes, own, strict=True)]
        self.grown: Box = tuple(
            slice(max(part.start - 1, 1), min(part.stop + 1, len(axis.nodes) - 1))
            for axis, part in zip(axes, own, strict=True)
        )
        self._within_grown = tuple(
            slice(part.start - grown.start, part.stop - grown.start)
            for part, grown in zip(own, self.grown, strict=True)
        )
        self._grown_inside = self.contains(self.grown)
        inside = self._grown_inside[self._within_grown]
        shares = self.fractions if reflects else inside
        self.volumes = np.where(shares > _SLIVER, shares, 0.0)
        self.counted = self.volumes > 0
        self.shown = inside & self.counted

    def contains(self, box: Box) -> np.ndarray:
        places = (within_faces(axis)[part] for axis, part in zip(self._axes, box, strict=True))
        return self._region.contains(np.ix_(*places))

    @cached_property
    def fractions(self) -> np.ndarray:
        return inside_fractions(self._region, *self._edges())

    @cached_property
    def is_clear(self) -> np.ndarray:
        """Whether a point and all its neighbours are inside."""
        clear = ndimage.minimum_filter(self._grown_inside, size=3, mode="nearest")
        return clear[self._within_grown] & self.counted

    def is_clear_on(self, axis: int, side: int) -> np.ndarray:
        """The same within a face of the box."""
        place = side * (len(self._axes[axis].nodes) - 1)
        inside = self.contains(
            (*self.grown[:axis], slice(place, place + 1), *self.grown[axis + 1 :])
        )
        own = (*self._within_grown[:axis], slice(None), *self._within_grown[axis + 1 :])
        return ndimage.minimum_filter(inside, size=3, mode="nearest")[own]

    def from_grown(self, values: np.ndarray) -> np.ndarray:
        """Data [t, x, y, z] for the cells, from their values on the box `grown`.

        Data need not be defined outside, so a cut cell whose centre is there takes its neighbours'.
        """
        own = np.where(self.counted, values[(slice(None), *self._within_grown)], 0.0)
        takers, givers, shares = self._borrowing
        own[(slice(None), *takers)] = 0
        np.add.at(np.moveaxis(own, 0, -1), takers, (shares * values[(slice(None), *givers)]).T)
        return own

    @cached_property
    def data_places(self) -> list[np.ndarray]:
        """The coordinates of each cell's centre, or of a neighbour's if that is outside."""
        places = np.meshgrid(*self._centres, indexing="ij")
        takers, givers, _ = self._borrowing
        for along, axis, part, index in zip(places, self._axes, self.grown, givers, strict=True):
            along[takers] = axis.nodes[part][index]
        return list(places)

    def apertures(self, axis: int) -> np.ndarray:
        """The open share of the face between each cell and the next."""
        _, highs = self._edges()
        shares = self._open_shares(axis, highs[axis])
        has_last = self._own[axis].stop == len(self._axes[axis].nodes) - 1 and shares.size
        if has_last and self._axes[axis].operator.wraps:
            last = (*(slice(None),) * axis, slice(-1, None))  # that face is the first cell's too
            shares[last] = np.minimum(shares[last], self.open_face(axis, 0))
        return shares

    def open_face(self, axis: int, side: int) -> np.ndarray:
        """For each line along `axis`, how much of a face of the box belongs to the region."""
        place = side * (len(self._axes[axis].nodes) - 1)
        if self.reflects:
            return self._open_shares(axis, self._axes[axis].nodes[[place]])
        box = (*self._own[:axis], slice(place, place + 1), *self._own[axis + 1 :])
        return self.contains(box).astype(float)

    def wall_terms(self, number: int) -> np.ndarray:
        """What a valued wall adds to the diagonal of G, restricted to the points inside.

        Alone, that matrix puts the wall 1 − s steps beyond its last point, with s = (2 − β)/4.
        Adding 1/(θ + s) − 1 there moves it to θ steps. At β = 2 this is the symmetric scheme of
        Gibou, Fedkiw, Cheng and Kang (2002).
        """
        shift, steps = layer_shift(self._axes[number].operator.beta), self.wall_steps[number]
        terms = 1 / np.maximum(steps + shift, _NEAREST_WALL) - 1
        return np.where(steps < np.inf, terms, 0.0).sum(axis=0)

    @cached_property
    def wall_steps(self) -> list[np.ndarray]:
        """For each axis, θ by side and point: infinite unless the wall is within a step."""
        return [self._wall_steps(number) for number in range(len(self._axes))]

    def _wall_steps(self, number: int) -> np.ndarray:
        axis, steps = self._axes[number], np.full((2, *self.volumes.shape), np.inf)
        own, last = np.arange(self._own[number].start, self._own[number].stop), axis.operator.size
        for side, move in enumerate((-1, 1)):
            beside, face = within_faces(axis)[own + move], axis.faces[side]
            at_end = own == (1, last)[side]
            if face.wraps:
                beside[at_end] = axis.nodes[(last, 1)[side]]
            places = [*self._centres[:number], beside, *self._centres[number + 1 :]]
            is_blocked = ~self._region.contains(np.ix_(*places))
            if face.is_wall or face.mirrors:
                np.moveaxis(is_blocked, number, 0)[at_end] = face.is_wall
            index = np.nonzero(is_blocked & self.counted)
            starts = [along[i] for along, i in zip(self._centres, index, strict=True)]
            steps[side][index] = self._steps_to_wall(number, starts, side)
        return steps

    def _steps_to_wall(self, number: int, starts: list[np.ndarray], side: int) -> np.ndarray:
        axis, region = self._axes[number], self._region
        step = axis.spacing * (2 * side - 1)
        steps = wall_distances(region, starts, number, step)
        if axis.operator.wraps:  # the region may go on from the opposite face
            near, far = within_faces(axis)[[0, -1] if side == 0 else [-1, 0]]
            again = [*starts[:number], np.full(len(steps), far), *starts[number + 1 :]]
            goes_on = (abs(near - starts[number]) < steps * axis.spacing) & region.contains(again)
            steps[goes_on] += wall_distances(region, [at[goes_on] for at in again], number, step)
        return np.minimum(steps, 1.0)

    def _edges(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        lows, highs = (
            [at + half * axis.spacing for at, axis in zip(self._centres, self._axes, strict=True)]
            for half in (-0.5, 0.5)
        )
        return lows, highs

    def _open_shares(self, axis: int, places: np.ndarray) -> np.ndarray:
        lows, highs = self._edges()
        lows[axis] = highs[axis] = places
        return inside_fractions(self._region, lows, highs)

    @cached_property
    def _borrowing(self) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...], np.ndarray]:
        """Pairs of a cell that counts though its centre is outside and, in `grown`, one of its
        nearest neighbours inside, with that one's share. A cell that has none keeps its own."""
        takers = np.array(np.nonzero(self.counted & ~self.shown))
        own = takers + np.array([[part.start] for part in self._within_grown])
        moves = np.array(list(itertools.product((-1, 0, 1), repeat=len(self._axes)))).T
        is_inside = np.pad(self._grown_inside, 1)[tuple(own[..., None] + moves[:, None] + 1)]
        lengths = np.count_nonzero(moves, axis=0)
        distances = np.where(is_inside, lengths, np.where(lengths, np.inf, 9))
        is_nearest = distances == distances.min(axis=1, keepdims=True)
        cell, move = np.nonzero(is_nearest)
        shares = 1 / is_nearest.sum(axis=1)[cell]
        return tuple(takers[:, cell]), tuple(own[:, cell] + moves[:, move]), shares
