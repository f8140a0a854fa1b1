"""One formula or callable as a function of its coordinates, on a grid's points and between them."""

import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.expression import intervals
from blochtorrey.model.fields import Field


class FieldFunction:
    """A formula or callable `field` that can be evaluated anywhere in the domain.

    `grid` has the points of t and of each axis. The arguments, `names`, are those coordinates that
    the field uses and that aren't held at a `fixed` value.
    """

    def __init__(
        self, field: Field, grid: Mapping[str, np.ndarray], fixed: Mapping[str, float]
    ) -> None:
        self.field = field
        self.names = [name for name in grid if name in field.variables and name not in fixed]
        self.points = [grid[name] for name in self.names]
        self.low = np.array([points[0] for points in self.points])
        self.high = np.array([points[-1] for points in self.points])
        self._order, self._fixed = list(grid), fixed
        axes = [grid[name] for name in AXIS_NAMES if name in grid]
        self.constants = field.constants_on(axes, len(grid["t"]) - 1)
        self.constants |= {name: np.float64(at) for name, at in fixed.items()}

    def values(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        """The values at `coordinates`, one array for each of `names`; NaN where it is undefined."""
        shape = np.broadcast_shapes(*(array.shape for array in coordinates))
        if self.field.formula is not None:
            given = dict(zip(self.names, coordinates, strict=True))
            return np.broadcast_to(self.field.formula(self.constants | given), shape)
        flat_shape = (math.prod(shape), *(1,) * (len(self._order) - 1))
        flat = [np.broadcast_to(array, shape).reshape(flat_shape) for array in coordinates]
        return self._called(flat).reshape(shape)

    def on_lattice(self, lines: Sequence[np.ndarray]) -> np.ndarray:
        """A callable's values at all combinations of the positions in `lines`."""
        shapes = ([-1 if other == name else 1 for other in self._order] for name in self.names)
        shaped = [line.reshape(shape) for line, shape in zip(lines, shapes, strict=True)]
        return self._called(shaped).reshape([line.size for line in lines])

    def _called(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        """Calls the callable on copies of the coordinates, shaped as the solver's would be."""
        shape = np.broadcast_shapes(*(array.shape for array in coordinates))
        arguments = {name: np.full((1,) * len(shape), at) for name, at in self._fixed.items()}
        arguments |= {name: at.copy() for name, at in zip(self.names, coordinates, strict=True)}
        try:
            with warnings.catch_warnings(action="ignore"):
                return np.broadcast_to(self.field.call(arguments, shape), shape)
        except (Exception, SystemExit):  # it need only work at the grid's points
            return np.full(shape, np.nan)

    def at(self, places: np.ndarray) -> np.ndarray:
        """The values at places[..., axis], each moved into the domain if it lies outside."""
        inside = np.minimum(np.maximum(places, self.low), self.high)
        return self.values([inside[..., axis] for axis in range(len(self.names))])

    def along(self, place: np.ndarray, axis: int, positions: np.ndarray) -> np.ndarray:
        """The values on the line through `place` along `axis`."""
        return self.values([positions if i == axis else np.array(at) for i, at in enumerate(place)])

    def bounds(self, boxes: Sequence[intervals.Range]) -> intervals.Range:
        """Bounds on a formula's values in boxes, which are given by a range for each axis."""
        assert self.field.formula is not None
        known = {name: (value, value) for name, value in self.constants.items()}
        ranges = known | dict(zip(self.names, boxes, strict=True))
        return intervals.enclose(self.field.formula.tree, ranges)

    def cells(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The low and high corners of the grid's cells that hold places[..., axis]."""
        low, high = np.empty_like(places), np.empty_like(places)
        for axis, points in enumerate(self.points):
            after = np.searchsorted(points[1:-1], places[..., axis], side="right") + 1
            low[..., axis], high[..., axis] = points[after - 1], points[after]
        return low, high
