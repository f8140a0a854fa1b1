"""∫u over the domain, with the weights that the scheme conserves."""

import math
from functools import cached_property

import numpy as np

from blochtorrey.discrete.equation import Equation
from blochtorrey.geometry.cells import Box
from blochtorrey.model.boundary.table import Place
from blochtorrey.model.fields import Field
from blochtorrey.numerics.expansion import Expansion, along_x, weighted_sums
from blochtorrey.runtime.petsc import shared_errors


class Integrals:
    """∫u over each compartment of `equation`, or over its one domain."""

    def __init__(self, equation: Equation) -> None:
        self._layout, self._layers = equation.layout, list(map(Integral, equation.layers))

    def of(self, levels: range, values: np.ndarray | Expansion) -> np.ndarray:
        """At the `levels` whose unknowns are `values`, indexed [level, compartment]. Collective."""
        layers = ((each, self._layout.copy_of(n)) for n, each in enumerate(self._layers))
        return np.transpose([each.of(levels, along_x(values, own)) for each, own in layers])


class Integral:
    """Integrates the unknowns, not the results: on fitted points their sum is the more accurate."""

    def __init__(self, equation: Equation) -> None:
        self._grid, self._boundary = equation.grid, equation.data.boundary
        self._sampled = equation.timeline.main.sampled

    def of(self, levels: range, values: np.ndarray | Expansion) -> np.ndarray:
        """∫u at each of the `levels`, whose unknowns are `values`. Collective."""
        grid, sums = self._grid, weighted_sums(values, self._grid.geometry.volumes)
        if self._boundary.values or self._boundary.wall_value is not None:
            with shared_errors(grid.layout.comm):
                sums += sum(self.in_strips(levels).values())
        if levels.start == 0 and grid.geometry.has_wall and not grid.geometry.has_cut_cells:
            sums[0] = self._of_initial(values[:1])
        return grid.layout.reduce(sums) * math.prod(axis.spacing for axis in grid.axes)

    def _of_initial(self, level: np.ndarray) -> float:
        """The initial value need not agree with a Dirichlet wall, so the cells that the wall cuts
        take it from the points around them. Collective."""
        grid, cells = self._grid, self._grid.geometry
        around = np.concatenate([level, cells.active[None]])
        for axis in range(len(grid.axes)):
            around = around + grid.beside(axis, 0, around) + grid.beside(axis, 1, around)
        extended = np.where(cells.active, level[0], around[0] / np.maximum(around[1], 1))
        widths = math.prod(map(grid.widths, range(len(grid.axes))))
        return float((extended * cells.fractions * widths).sum())

    def in_strips(self, levels: range) -> dict[Place | None, np.ndarray]:
        """This rank's sums, in cells, of the given values between the outermost cells and each
        face, or the wall. It may fail on one rank, so it belongs in `shared_errors`."""
        grid, at, found = self._grid, self._sampled[levels.start : levels.stop], {}
        for place, (field, box, weights) in self._strips.items():
            sums = found[place] = np.zeros(len(at))
            chunks = grid.layout.level_chunks(len(at)) if field.varies_in_time else [slice(None)]
            for chunk in chunks:
                patch = grid.patch(at[chunk] if field.varies_in_time else at[:1], box)
                values = np.broadcast_to(field.evaluate(patch), patch.shape)
                finite = np.where(np.isfinite(values), values, 0.0)  # it may be singular at t = 0
                sums[chunk] = weighted_sums(finite, np.broadcast_to(weights, patch.shape[1:]))
        return found

    def strip_in_cells(self, place: Place | None) -> np.ndarray:
        """The share of a cell that the strip beside each one has, at a face. The wall has none."""
        return (
            np.zeros(()) if place is None else self._strip(*place) * self._grid.beside_face(*place)
        )

    @cached_property
    def _strips(self) -> dict[Place | None, tuple[Field, Box | None, np.ndarray]]:
        """Each given value, with the box that it is taken on and its weights there."""
        grid = self._grid
        parts: dict[Place | None, tuple[Field, Box | None, np.ndarray]] = {
            place: (field, grid.face(*place), self._strip(*place))
            for place, field in self._boundary.values.items()
        }
        if grid.geometry.has_wall and (wall := self._boundary.wall_value) is not None:
            parts[None] = wall, None, grid.geometry.fractions - grid.geometry.volumes
        return parts

    def _strip(self, axis: int, side: int) -> np.ndarray:
        grid = self._grid
        is_here = grid.beside_face(axis, side).any()
        weights = grid.geometry.open_face(axis, side) * (grid.axes[axis].gaps[side] - 0.5) * is_here
        # An edge goes with the later of its two faces.
        return math.prod(map(grid.widths, range(axis)), start=weights)
