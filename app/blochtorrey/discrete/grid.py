"""This rank's share of a mesh, and the places at which it samples data."""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.timeline import Instants
from blochtorrey.errors import InputError
from blochtorrey.geometry.cells import Box, Geometry
from blochtorrey.geometry.facets import Facets, facets_in
from blochtorrey.model.boundary.all_conditions import Boundary
from blochtorrey.model.fields import Field
from blochtorrey.model.patch import Patch
from blochtorrey.model.problem_data import empty_compartment
from blochtorrey.numerics.hats import Hats
from blochtorrey.parallel.layout import Layout
from blochtorrey.runtime.petsc import Comm, shared_errors

Made = TypeVar("Made")
SetUps = dict[Hashable, Any]  # what solves of one problem have made that depends only on the points


class Grid:
    """The box of `mesh`'s unknowns that this rank of `comm` holds. Making it is collective.

    It has one unknown for each cell. If compartments make up its domain, `parts` are theirs.
    """

    def __init__(
        self, mesh: Mesh, comm: Comm, set_ups: SetUps | None = None, parts: Sequence[Geometry] = ()
    ) -> None:
        self._set_ups = {} if set_ups is None else set_ups
        self.mesh, self.axes = mesh, mesh.axes
        self.layout = Layout(comm, tuple(axis.size for axis in self.axes))
        self.nodes = tuple(axis.nodes for axis in self.axes)
        self.unknown = tuple(axis.unknown for axis in self.axes)  # among the results' points
        self._own: Box = tuple(slice(own.start + 1, own.stop + 1) for own in self.layout.box)
        self._hats = tuple(Hats(a.nodes, a.spacing, a.operator.wraps) for a in self.axes)
        self.geometry = self.once(
            Geometry, lambda: Geometry(mesh.boundary, self.axes, self._own, parts)
        )
        self._has_points = True
        if self.geometry.has_wall:
            with shared_errors(comm):  # the region may be a callable that fails
                self._has_points = bool(self.geometry.inside.any())
        # An array's averages would reach across a region's wall.
        self._averages = mesh.is_fitted and not self.geometry.has_wall

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """What `make` returns, kept under `key` for all the problem's solves on these points."""
        return self._for_all_compartments((key, self.mesh.data.number), make)

    @property
    def facets(self) -> Facets:
        """Those of the wall and of all the membranes, in this rank's cells."""
        partition = self.mesh.data.partition
        assert partition is not None
        return self._for_all_compartments(
            Facets, lambda: facets_in(partition, self.axes, self._own)
        )

    def _for_all_compartments(self, key: Hashable, make: Callable[[], Made]) -> Made:
        key = (key, self.mesh.sizes.nx, self.mesh.is_fitted)
        if key not in self._set_ups:
            self._set_ups[key] = make()
        return self._set_ups[key]

    def for_other_data(self) -> "Grid":
        """This grid, without what it has kept of one problem's data."""
        other = copy.copy(self)
        other._set_ups = {}
        return other

    def require_points(self) -> None:
        """Refuses a region that holds none of the grid's points. Collective."""
        if name := self.mesh.data.name:  # a thin compartment has cells even so
            if not self.layout.anywhere(self.geometry.active.any()):
                cells = f"the grid's cells at {self.mesh.sizes}"
                raise empty_compartment(name, cells, "; if it is just thin, raise nx")
        elif not self.layout.anywhere(self._has_points):
            raise InputError(
                f"region holds none of the grid's points at {self.mesh.sizes}; check that it lies "
                "in the domain and has the same unit, or raise nx"
            )

    @cached_property
    def pieces_per_line(self) -> float:
        """Into how many pieces walls cut a line of cells, on average along the worst axis.

        It is 1 for a convex region, and large for a porous one. Collective.
        """
        if not self.geometry.has_wall:
            return 1.0
        active, most = self.geometry.active.astype(float), 0.0
        for axis, size in enumerate(each.size for each in self.axes):
            follows = self.layout.rolled(axis, active, 1) * (1 - self.beside_face(axis, 0))
            sums = [(active > follows).sum(), self.largest_on_line(axis, active).sum()]
            starts, on_lines = self.layout.reduce(sums)
            most = max(most, starts / max(on_lines / size, 1))
        return float(most)

    def patch(self, instants: Instants, box: Box | None = None) -> Patch:
        """Those `instants` on `box`, which by default is this rank's unknowns."""
        box = box or self._own
        points = (axis[part] for axis, part in zip(self.nodes, box, strict=True))
        t, *space = (values.copy() for values in np.ix_(instants.times, *points))
        coordinates = {**dict(zip(AXIS_NAMES, space, strict=False)), "t": t}
        nt = self.mesh.sizes.nt
        return Patch(
            coordinates, instants.positions, box, self.nodes, nt, self._hats, self._averages
        )

    def patch_at(self, instants: Instants, places: Mapping[str, np.ndarray]) -> Patch:
        """Scattered `places`, each with its own instant, for a formula or a callable.

        Data see them as so many levels of a box that has one point.
        """
        shape, box = (-1, *(1,) * len(self.axes)), (slice(1, 2),) * len(self.axes)
        named = {name: at.reshape(shape) for name, at in {**places, "t": instants.times}.items()}
        return Patch(named, instants.positions, box, self.nodes, self.mesh.sizes.nt, self._hats)

    def sample(self, field: Field, instants: Instants) -> np.ndarray:
        """Finite values that broadcast to this rank's unknowns, and are 0 outside a region."""
        if not self.geometry.has_wall:
            return field.sample(self.patch(instants))
        wider = self.patch(instants, self.geometry.with_halo)
        values = self.geometry.from_halo(np.broadcast_to(field.evaluate(wider), wider.shape))
        field.require(np.isfinite(values), values, self.patch(instants), "finite")
        return values

    def sample_where(
        self, field: Field, instants: Instants, needed: np.ndarray, box: Box | None = None
    ) -> np.ndarray:
        """Finite values on `box` where they are `needed`, and 0 elsewhere."""
        patch = self.patch(instants, box)
        values = np.where(needed, field.evaluate(patch), 0.0)
        field.require(np.isfinite(values), values, patch, "finite")
        return values

    def sample_face(self, field: Field, instants: Instants, axis: int, side: int) -> np.ndarray:
        """Finite values on the part of a face that is in the domain, and 0 on the rest."""
        is_open = self.geometry.open_face(axis, side) > 0
        return self.sample_where(field, instants, is_open, self.face(axis, side))

    def face(self, axis: int, side: int, box: Box | None = None) -> Box:
        """`box` flattened onto the low (0) or high (1) face of an axis."""
        box, at = box or self._own, side * (len(self.nodes[axis]) - 1)
        return (*box[:axis], slice(at, at + 1), *box[axis + 1 :])

    def on_axis(self, axis: int, values: np.ndarray) -> np.ndarray:
        """This rank's part of `values`, one per unknown or mode, shaped to broadcast."""
        own = np.repeat(values, self.layout.copies[axis])[self.layout.box[axis]]
        return own.reshape(-1, *(1,) * (len(self.axes) - 1 - axis))

    def holds(self, cells: np.ndarray) -> np.ndarray:
        """Whether the indices `cells` [axis, …] lie between the faces, or around periodic axes."""
        axes = zip(self.axes, cells, strict=True)
        return np.all([a.operator.wraps | ((i >= 0) & (i < a.size)) for a, i in axes], axis=0)

    def flat(self, cells: np.ndarray, copy: np.ndarray | int = 0) -> np.ndarray:
        """The flat indices in the whole grid of some `cells`, or of the nearest that it `holds`."""
        first, *others = (
            i % axis.size if axis.operator.wraps else np.clip(i, 0, axis.size - 1)
            for axis, i in zip(self.axes, cells, strict=True)
        )
        index = (first * self.layout.copies[0] + copy, *others)
        return np.asarray(np.ravel_multi_index(index, self.layout.points))

    def beside_face(self, axis: int, side: int) -> np.ndarray:
        """1 at the unknowns next to a face, and 0 at the others."""
        size = self.axes[axis].size
        return self.on_axis(axis, np.eye(1, size, side * (size - 1))[0])

    def beside(self, axis: int, side: int, values: np.ndarray) -> np.ndarray:
        """`values` at each point's neighbour below (0) or above (1); 0 past a face. Collective."""
        is_beyond = 0 if self.axes[axis].operator.wraps else self.beside_face(axis, side)
        return self.layout.rolled(axis, values, 1 - 2 * side) * (1 - is_beyond)

    def largest_on_line(self, axis: int, values: np.ndarray) -> np.ndarray:
        """At each point, the largest of `values` on its line along `axis`. Collective."""

        def spread(lines: np.ndarray, out: np.ndarray) -> None:
            out[...] = lines.max(axis=1, keepdims=True)

        largest = np.empty((1, *self.layout.shape))
        self.layout.along(axis, spread, values[None], largest)
        return largest[0]

    def sum_on_line(self, axis: int, values: np.ndarray) -> np.ndarray:
        """At each point, the sum of `values` [t, x, y, z] on its line along `axis`. Collective."""

        def spread(lines: np.ndarray, out: np.ndarray) -> None:
            out[...] = lines.sum(axis=1, keepdims=True)

        sums = np.empty(values.shape)
        self.layout.along(axis, spread, np.ascontiguousarray(values), sums)
        return sums

    def widths(self, axis: int) -> np.ndarray:
        """The cells' widths along an axis, in steps, if the outermost ones reached the faces."""
        gaps = enumerate(self.axes[axis].gaps)
        return sum(((gap - 0.5) * self.beside_face(axis, side) for side, gap in gaps), np.ones(()))

    def faces_alone(self, boundary: Boundary, at: Instants) -> np.ndarray:
        """Whole levels of results that hold the Dirichlet faces' values, and zero elsewhere."""
        u = np.zeros((len(at), *(len(axis.points) for axis in self.axes)))
        firsts = [int(not axis.faces[0].has_value) for axis in self.axes]
        whole = tuple(slice(i, i + n) for i, n in zip(firsts, u.shape[1:], strict=True))
        for (axis, side), face in boundary.values.items():
            box = self.face(axis, side, whole)
            values = face.evaluate(self.patch(self.mesh.timeline.as_sampled(at), box))
            on_face = np.split(u, [1, -1], 1 + axis)[-side]
            on_face[...] = np.where(self.geometry.contains(box), values, np.nan)
        return u
