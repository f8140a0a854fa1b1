"""The domain on one rank's box of a grid: its cells' volumes, apertures and walls."""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import ndimage

from blochtorrey.geometry.cut_cells import inside_fractions, wall_distances
from blochtorrey.geometry.strays import Strays, strays_in
from blochtorrey.model.boundary.all_conditions import Boundary
from blochtorrey.model.boundary.condition import Condition

Box = tuple[slice, ...]  # among the axes' nodes

SLIVER = 1e-4  # of a cell: less is left out, since its row would dwarf the others
_INSET = 1e-7  # in steps: a face is judged from just inside it, so that "x > 0" reaches x = 0


class CellAxis(Protocol):
    """An axis whose `nodes` are its low face, its cells' centres, and its high face."""

    faces: tuple[Condition, Condition]
    size: int  # the number of cells

    @property
    def nodes(self) -> np.ndarray: ...

    @property
    def spacing(self) -> float: ...


class Geometry:
    """The cells `own` of the grid with these `axes`, within `boundary`. Nothing here is collective.

    A wall that mirrors cuts cells: each counts with the share of it that is inside. With a
    Dirichlet wall, a cell counts in full if its centre is inside, and knows how far off the wall
    is. Cells that don't count keep their place in every vector, and hold 0.

    Arrays are indexed [x, y, z], and shares are those of a whole cell or of a whole side of one.
    Without a region every cell is whole, and some arrays are then single numbers. If the domain
    is made of `parts`, its cells are their sums.
    """

    def __init__(
        self,
        boundary: Boundary,
        axes: Sequence[CellAxis],
        own: Box,
        parts: Sequence["Geometry"] = (),
    ) -> None:
        self._parts = parts
        self._region, self._axes, self._own = boundary.region, axes, own
        self.has_wall, self.has_cut_cells = boundary.region is not None, boundary.wall_mirrors
        self._centres = [axis.nodes[part] for axis, part in zip(axes, own, strict=True)]
        self._shape = tuple(map(len, self._centres))
        self.with_halo: Box = tuple(
            slice(max(part.start - 1, 1), min(part.stop + 1, axis.size + 1))
            for axis, part in zip(axes, own, strict=True)
        )
        self._within_halo = tuple(
            slice(part.start - wider.start, part.stop - wider.start)
            for part, wider in zip(own, self.with_halo, strict=True)
        )

    @cached_property
    def fractions(self) -> np.ndarray:
        """The share of each cell that lies in the domain."""
        if self._parts:
            return np.sum([part.volumes for part in self._parts], axis=0)
        shares = np.broadcast_to(self._shares(*self._edges()), self._shape)
        return shares if self._strays is None else shares - self._strays.volumes

    @cached_property
    def volumes(self) -> np.ndarray:
        """The share of each cell that counts in the scheme."""
        if not self.has_wall:
            return np.ones(self._shape)
        shares = self.fractions if self.has_cut_cells else self._inside_halo[self._within_halo]
        return np.where(shares > SLIVER, shares, 0.0)

    @cached_property
    def active(self) -> np.ndarray:
        """Whether each cell counts."""
        return self.volumes > 0

    @cached_property
    def inside(self) -> np.ndarray:
        """Whether each cell counts and has its centre inside. Results are NaN at the others."""
        return self._inside_halo[self._within_halo] & self.active

    def contains(self, box: Box) -> np.ndarray:
        """Whether the nodes of any `box` are in the domain."""
        places = [_within_faces(axis)[part] for axis, part in zip(self._axes, box, strict=True)]
        return self._contains(np.ix_(*places))

    def apertures(self, axis: int) -> np.ndarray:
        """The open share of the side between each cell and the next one along `axis`."""
        shares = self._open_shares(axis, self._edges()[1][axis])
        has_last = self._own[axis].stop == self._axes[axis].size + 1 and shares.size
        if has_last and self.has_wall and self._axes[axis].faces[1].wraps:
            last = (*(slice(None),) * axis, slice(-1, None))  # that side is the first cell's too
            shares[last] = np.minimum(shares[last], self.open_face(axis, 0))
        return shares if self._strays is None else np.maximum(shares - self._strays.sides(axis), 0)

    @cached_property
    def per_volume(self) -> np.ndarray:
        """The reciprocal of each cell's volume, and 0 outside a region."""
        return np.asarray(self.active / np.where(self.active, self.volumes, 1))

    def open_face(self, axis: int, side: int) -> np.ndarray:
        """For each line of cells along `axis`, the share of the box's face in the domain."""
        if not self.has_wall:
            return np.ones(())
        if self.has_cut_cells:
            return self._open_shares(axis, self._axes[axis].nodes[[-side]])
        return self.contains(self._on_face(self._own, axis, side)).astype(float)

    @cached_property
    def wall_distances(self) -> list[np.ndarray]:
        """For each axis, the steps from each centre to a Dirichlet wall, indexed [side, x, y, z].

        They are infinite unless the wall is within one step.
        """
        return [self._wall_distances(number) for number in range(len(self._axes))]

    @cached_property
    def is_clear(self) -> np.ndarray:
        """Whether a cell's centre and those of all its neighbours are inside."""
        clear = ndimage.minimum_filter(self._inside_halo, size=3, mode="nearest")
        return clear[self._within_halo] & self.active

    def is_clear_on(self, axis: int, side: int) -> np.ndarray:
        """Whether a node on a face of the box, and all its neighbours on that face, are inside."""
        inside = self.contains(self._on_face(self.with_halo, axis, side))
        own = (*self._within_halo[:axis], slice(None), *self._within_halo[axis + 1 :])
        return ndimage.minimum_filter(inside, size=3, mode="nearest")[own]

    def from_halo(self, values: np.ndarray) -> np.ndarray:
        """Data [t, x, y, z] for the cells, from their `values` on the box `with_halo`.

        Data need not be defined outside, so a cut cell whose centre is there takes its neighbours'.
        """
        own = np.where(self.active, values[(slice(None), *self._within_halo)], 0.0)
        takers, givers, shares = self._borrowing
        by_point = np.moveaxis(own, 0, -1)
        by_point[takers] = 0
        np.add.at(by_point, takers, shares[:, None] * np.moveaxis(values, 0, -1)[givers])
        return own

    @cached_property
    def data_places(self) -> list[np.ndarray]:
        """The coordinates of each cell's centre, or of a neighbour's if that is outside."""
        places = np.meshgrid(*self._centres, indexing="ij")
        takers, givers, _ = self._borrowing
        for along, axis, part, index in zip(
            places, self._axes, self.with_halo, givers, strict=True
        ):
            along[takers] = axis.nodes[part][index]
        return list(places)

    @cached_property
    def _strays(self) -> Strays | None:
        if not self.has_cut_cells or self._region is None or self._region.steps is None:
            return None
        cells = [np.arange(part.start - 1, part.stop - 1) for part in self._own]
        edges = [axis.nodes[1:-1] + np.array([[-0.5], [0.5]]) * axis.spacing for axis in self._axes]
        wraps = [axis.faces[0].wraps for axis in self._axes]
        return strays_in(self._region.steps, edges, cells, wraps)

    @cached_property
    def _inside_halo(self) -> np.ndarray:
        return self.contains(self.with_halo)

    def _contains(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        if self._region is None:
            return np.ones(np.broadcast(*coordinates).shape, bool)
        return self._region.contains(coordinates)

    def _shares(self, lows: list[np.ndarray], highs: list[np.ndarray]) -> np.ndarray:
        return np.ones(()) if self._region is None else inside_fractions(self._region, lows, highs)

    def _on_face(self, box: Box, axis: int, side: int) -> Box:
        place = side * (self._axes[axis].size + 1)
        return (*box[:axis], slice(place, place + 1), *box[axis + 1 :])

    def _edges(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        lows, highs = (
            [at + half * axis.spacing for at, axis in zip(self._centres, self._axes, strict=True)]
            for half in (-0.5, 0.5)
        )
        return lows, highs

    def _open_shares(self, axis: int, places: np.ndarray) -> np.ndarray:
        lows, highs = self._edges()
        lows[axis] = highs[axis] = places
        return self._shares(lows, highs)

    def _wall_distances(self, number: int) -> np.ndarray:
        axis, steps = self._axes[number], np.full((2, *self._shape), np.inf)
        own = np.arange(self._own[number].start, self._own[number].stop)
        for side, move in enumerate((-1, 1)):
            beside, face = _within_faces(axis)[own + move], axis.faces[side]
            at_end = own == (1, axis.size)[side]
            if face.wraps:
                beside[at_end] = axis.nodes[(axis.size, 1)[side]]
            places = [*self._centres[:number], beside, *self._centres[number + 1 :]]
            is_blocked = ~self._contains(np.ix_(*places))
            if face.is_wall or face.mirrors:
                np.moveaxis(is_blocked, number, 0)[at_end] = face.is_wall
            index = np.nonzero(is_blocked & self.active)
            starts = [along[i] for along, i in zip(self._centres, index, strict=True)]
            steps[side][index] = self._steps_to_wall(number, starts, side)
        return steps

    def _steps_to_wall(self, number: int, starts: list[np.ndarray], side: int) -> np.ndarray:
        axis, region = self._axes[number], self._region
        assert region is not None
        step = axis.spacing * (2 * side - 1)
        steps = wall_distances(region, starts, number, step)
        if axis.faces[side].wraps:  # the region may go on from the opposite face
            near, far = _within_faces(axis)[[0, -1] if side == 0 else [-1, 0]]
            again = [*starts[:number], np.full(len(steps), far), *starts[number + 1 :]]
            goes_on = (abs(near - starts[number]) < steps * axis.spacing) & region.contains(again)
            steps[goes_on] += wall_distances(region, [at[goes_on] for at in again], number, step)
        return np.minimum(steps, 1.0)

    @cached_property
    def _borrowing(self) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...], np.ndarray]:
        """Pairs of a cell that counts though its centre is outside and, in `with_halo`, one of its
        nearest neighbours inside, with that one's share. A cell that has none keeps its own."""
        takers = np.array(np.nonzero(self.active & ~self.inside))
        own = takers + np.array([[part.start] for part in self._within_halo])
        moves = np.array(list(itertools.product((-1, 0, 1), repeat=len(self._axes)))).T
        is_inside = np.pad(self._inside_halo, 1)[tuple(own[..., None] + moves[:, None] + 1)]
        lengths = np.count_nonzero(moves, axis=0)
        distances = np.where(is_inside, lengths, np.where(lengths, np.inf, 9))
        is_nearest = distances == distances.min(axis=1, keepdims=True)
        cell, move = np.nonzero(is_nearest)
        shares = 1 / is_nearest.sum(axis=1)[cell]
        return tuple(takers[:, cell]), tuple(own[:, cell] + moves[:, move]), shares


def _within_faces(axis: CellAxis) -> np.ndarray:
    nodes = axis.nodes.copy()
    nodes[[0, -1]] += _INSET * axis.spacing * np.array([1, -1])
    return nodes
