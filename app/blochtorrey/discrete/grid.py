"""This rank's share of a mesh, and the places at which it samples data."""

from collections.abc import Mapping

import numpy as np

from blochtorrey.discrete.fitted_axis import FittedAxis
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.steps import Instants
from blochtorrey.model.checks import AXIS_NAMES
from blochtorrey.model.fields import Field
from blochtorrey.model.patch import Patch
from blochtorrey.parallel.layout import Layout
from blochtorrey.runtime.petsc import Comm

Box = tuple[slice, ...]  # among all of the axes' points, faces included


class Grid:
    def __init__(self, mesh: Mesh, comm: Comm) -> None:
        self.mesh, self.axes, self.layout = mesh, mesh.axes, Layout(comm, mesh.points)
        self.points = tuple(axis.points for axis in self.axes)
        self.is_fitted = any(isinstance(axis, FittedAxis) for axis in self.axes)
        self.unknown: Box = tuple(axis.unknown for axis in self.axes)
        self._own = tuple(
            slice(unknown.start + own.start, unknown.start + own.stop)
            for unknown, own in zip(self.unknown, self.layout.box, strict=True)
        )

    def patch(self, instants: Instants, box: Box | None = None) -> Patch:
        """Those `instants` on `box`, which by default is this rank's unknowns."""
        box = box or self._own
        points = (axis[part] for axis, part in zip(self.points, box, strict=True))
        t, *space = (values.copy() for values in np.ix_(instants.times, *points))
        coordinates = {**dict(zip(AXIS_NAMES, space, strict=False)), "t": t}
        spacings = tuple(axis.spacing for axis in self.axes) if self.is_fitted else None
        nt = self.mesh.sizes.nt
        return Patch(coordinates, instants.positions, box, self.points, nt, spacings)

    def face(self, axis: int, side: int, box: Box | None = None) -> Box:
        """`box` flattened onto the low (0) or high (1) face of an axis."""
        box, at = box or self._own, side * (len(self.points[axis]) - 1)
        return (*box[:axis], slice(at, at + 1), *box[axis + 1 :])

    def on_axis(self, axis: int, values: np.ndarray) -> np.ndarray:
        """This rank's part of `values`, one per unknown or mode, shaped to broadcast."""
        return values[self.layout.box[axis]].reshape(-1, *(1,) * (len(self.axes) - 1 - axis))

    def faces_alone(self, boundary: Mapping[tuple[int, int], Field], at: Instants) -> np.ndarray:
        """Whole levels that hold the boundary values, and zero elsewhere."""
        u = np.zeros((len(at), *(len(points) for points in self.points)))
        whole = tuple(slice(0, len(points)) for points in self.points)
        for (axis, side), face in boundary.items():
            box = self.face(axis, side, whole)
            u[(slice(None), *box)] = face.evaluate(self.patch(at, box))
        return u
