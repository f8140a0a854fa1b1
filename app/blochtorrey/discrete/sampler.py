"""The initial value or the source at this rank's unknowns, averaged where that gains order."""

from functools import cached_property

import numpy as np

from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.steps import Instants
from blochtorrey.model.averaging.cubature import averages
from blochtorrey.model.averaging.search import RoughPart, rough_parts
from blochtorrey.model.fields import Field
from blochtorrey.model.patch import Patch


class Sampler:
    """What doesn't change in time is averaged or interpolated once. Nothing here is collective."""

    def __init__(self, grid: Grid, field: Field) -> None:
        self._grid, self._field = grid, field
        self._steady_parts: dict[RoughPart, np.ndarray] = {}

    def at(self, instants: Instants) -> np.ndarray:
        """Finite values that broadcast to [t, x, y, z], and must not be changed."""
        field, patch = self._field, self._grid.patch(instants)
        if field.array is not None and not field.varies_in_time:
            return self._steady_array
        if 0 in patch.shape or not self._grid.averages:
            return self._grid.sample(field, instants)
        averaged = {rough.part.node: self._averaged(rough, patch) for rough in self._rough}
        return field.sample(patch, averages=averaged)

    @cached_property
    def _steady_array(self) -> np.ndarray:
        return self._grid.sample(self._field, self._grid.mesh.timeline.main.levels[:1])

    @cached_property
    def _rough(self) -> list[RoughPart]:
        times = self._grid.mesh.timeline.main.levels.times
        return rough_parts(self._field, self._grid.nodes, times)

    def _averaged(self, rough: RoughPart, patch: Patch) -> np.ndarray:
        if rough in self._steady_parts:
            return self._steady_parts[rough]
        axes, varies = rough.part.axes, rough.part.varies_in_time
        times = patch.coordinates["t"].ravel()
        hats, box = [patch.hats[axis] for axis in axes], [patch.box[axis] for axis in axes]
        values = averages(rough, hats, box, times if varies else times[:1])
        others = [1 + axis for axis in range(len(patch.box)) if axis not in axes]
        values = np.expand_dims(values, others)
        if not varies:
            self._steady_parts[rough] = values
        return values
