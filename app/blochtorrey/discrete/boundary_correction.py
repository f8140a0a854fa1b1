"""From the scheme's unknowns to results, where an axis knows the scheme's error near its faces."""

import numpy as np

from blochtorrey.discrete.axes.boundary_layers import (
    flux_correction,
    layer_correction,
    wall_correction,
)
from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.timeline import Instants
from blochtorrey.geometry.cells import Box
from blochtorrey.model.boundary.table import Place
from blochtorrey.model.fields import Field
from blochtorrey.runtime.petsc import shared_errors


class Correction:
    """Turns unknowns into results. Every method is collective.

    It corrects fitted points near the boundary, and puts NaN outside a region. On the paper's
    points in a box it does nothing.
    """

    def __init__(self, equation: Equation, alpha: float) -> None:
        self._equation, self._alpha = equation, alpha
        self._grid = grid = equation.grid
        self._layers: dict[Place, np.ndarray] = {}
        self._fluxes: dict[Place, np.ndarray] = {}
        for number, axis in enumerate(grid.axes if grid.mesh.is_fitted else ()):
            for side in (0, 1):
                has_flux = (number, side) in equation.data.boundary.fluxes
                excess = (flux_correction if has_flux else layer_correction)(axis.operator, side)
                if excess is not None and (has_flux or axis.faces[side].has_value):
                    faces = self._fluxes if has_flux else self._layers
                    with shared_errors(equation.comm):
                        is_open = grid.geometry.open_face(number, side) > 0
                    faces[number, side] = grid.on_axis(number, excess) * is_open
        with shared_errors(equation.comm):
            self._by_wall = _by_wall(grid)
        self._rates: list[np.ndarray] = []
        if self._layers or self._fluxes or self._by_wall:
            factors = equation.space(equation.timeline.main.levels[-1:]).kappa.factors
            self._rates = [factor / equation.scale for factor in factors]  # κ/h^β
        self.is_active = bool(self._rates) or grid.geometry.has_wall

    def of_levels(self, numbers: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The results at the levels with those `numbers`."""
        return self.applied(self._equation.timeline.main.sampled[numbers], values)

    def applied(self, instants: Instants, values: np.ndarray) -> np.ndarray:
        """The results at `instants`, from this rank's unknowns, which are left as they are."""
        if not self.is_active:
            return values
        grid, boundary, results = self._grid, self._equation.data.boundary, values.copy()
        with shared_errors(grid.layout.comm):
            for chunk in grid.layout.level_chunks(len(values)):
                at, u = instants[chunk], results[chunk]
                for (axis, side), excess in self._fluxes.items():
                    flux = self._finite(boundary.fluxes[axis, side], at, grid.face(axis, side))
                    unit = self._rates[axis] * grid.axes[axis].spacing
                    u += self._share(axis, at) * excess * flux / unit
                for (axis, side), excess in self._layers.items():
                    value = self._finite(
                        boundary.values.get((axis, side)), at, grid.face(axis, side)
                    )
                    u += self._share(axis, at) * excess * (u - value)
                for axis, excess in self._by_wall.items():
                    value = self._finite(boundary.wall_value, at, None)
                    u += self._share(axis, at) * excess * (u - value)
        if grid.geometry.has_wall:
            results[:, ~grid.geometry.inside] = np.nan
        return results

    def _share(self, axis: int, at: Instants) -> np.ndarray:
        """Until diffusion has crossed a cell, there is no boundary layer to correct."""
        reach = self._rates[axis] * self._grid.layout.per_level(at.times**self._alpha)
        return 1 - 1 / (1 + np.minimum(reach, 1e8) ** 2)

    def _finite(self, field: Field | None, at: Instants, box: Box | None) -> np.ndarray:
        if field is None:
            return np.zeros(())
        values = field.evaluate(self._grid.patch(at, box))
        return np.where(np.isfinite(values), values, 0.0)  # it may be singular at t = 0


def _by_wall(grid: Grid) -> dict[int, np.ndarray]:
    """The excess at each point beside a Dirichlet wall, by the axis along which that is nearest."""
    if not (grid.geometry.has_wall and grid.mesh.is_fitted) or grid.geometry.has_cut_cells:
        return {}
    steps = np.array([both.min(axis=0) for both in grid.geometry.wall_distances])
    nearest, excesses = steps.argmin(axis=0), {}
    for number, axis in enumerate(grid.axes):
        if axis.beta < 2:
            excess = wall_correction(axis.beta, np.minimum(steps[number], 1))
            excesses[number] = np.where((nearest == number) & (steps[number] <= 1), excess, 0.0)
    return excesses
