"""From the scheme's unknowns to results, where an axis knows the scheme's error near its faces."""

import numpy as np

from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.fitted_axis import flux_correction
from blochtorrey.discrete.steps import Instants
from blochtorrey.model.fields import Field
from blochtorrey.runtime.petsc import shared_errors


class Correction:
    """Does nothing on the paper's points in a box. Every method is collective."""

    def __init__(self, equation: Equation, alpha: float) -> None:
        self._equation, self._alpha = equation, alpha
        self._grid = grid = equation.grid
        self._layers, self._fluxes = {}, {}
        for number, axis in enumerate(grid.axes if grid.mesh.is_fitted else ()):
            for side in (0, 1):
                has_flux = (number, side) in equation.data.walls.fluxes
                excess = flux_correction(axis.operator, side) if has_flux else axis.correction(side)
                if excess is not None:
                    faces = self._fluxes if has_flux else self._layers
                    with shared_errors(equation.comm):
                        is_open = grid.open_face(number, side) > 0
                    faces[number, side] = grid.on_axis(number, excess) * is_open
        self._rates: list[np.ndarray] = []
        if self._layers or self._fluxes:
            factors = equation.diffusion(equation.timeline.main.levels[-1:]).kappa.factors
            self._rates = [factor / equation.scale for factor in factors]  # κ/h^β
        self.is_active = bool(self._rates) or grid.cells is not None

    def of_levels(self, numbers: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self.applied(self._equation.timeline.main.sampled[numbers], values)

    def applied(self, instants: Instants, values: np.ndarray) -> np.ndarray:
        """The results at `instants`, from this rank's unknowns, which are left as they are."""
        if not self.is_active:
            return values
        grid, walls, results = self._grid, self._equation.data.walls, values.copy()
        with shared_errors(grid.layout.comm):
            for chunk in grid.layout.level_chunks(len(values)):
                at, u = instants[chunk], results[chunk]
                for (axis, side), excess in self._fluxes.items():
                    flux = self._on_face(walls.fluxes[axis, side], at, axis, side)
                    unit = self._rates[axis] * grid.axes[axis].spacing
                    u += self._share(axis, at) * excess * flux / unit
                for (axis, side), excess in self._layers.items():
                    value = self._on_face(walls.values.get((axis, side)), at, axis, side)
                    u += self._share(axis, at) * excess * (u - value)
        if grid.cells is not None:
            results[:, ~grid.cells.shown] = np.nan
        return results

    def _share(self, axis: int, at: Instants) -> np.ndarray:
        """Until diffusion has crossed a cell, there is no boundary layer to correct."""
        reach = self._rates[axis] * self._grid.layout.per_level(at.times**self._alpha)
        return 1 - 1 / (1 + np.minimum(reach, 1e8) ** 2)

    def _on_face(self, field: Field | None, at: Instants, axis: int, side: int) -> np.ndarray:
        if field is None:
            return np.zeros(())
        values = field.evaluate(self._grid.patch(at, self._grid.face(axis, side)))
        return np.where(np.isfinite(values), values, 0.0)  # it may be singular at t = 0
