"""From the scheme's unknowns to results, where an axis knows the scheme's error near its faces."""

from functools import reduce

import numpy as np

from blochtorrey.discrete.axes.boundary_layers import (
    flux_correction,
    layer_correction,
    wall_correction,
)
from blochtorrey.discrete.boundary.rows_and_right_hand_side import inflow_at, surface_at
from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.sampler import samplers_on
from blochtorrey.discrete.terms.term import ALL_LEVELS
from blochtorrey.discrete.timeline import Instants
from blochtorrey.geometry.cells import Box
from blochtorrey.model.boundary.table import Place
from blochtorrey.model.fields import Field
from blochtorrey.runtime.petsc import shared_errors


class Correction:
    """Turns unknowns into results. Every method is collective.

    It corrects fitted points near the boundary, and puts NaN outside a region. Each point gets the
    value of the compartment that holds it. On the paper's points in a box it does nothing.
    """

    def __init__(self, equation: Equation, alpha: float) -> None:
        self._equation, self._layers = equation, [_OfLayer(each, alpha) for each in equation.layers]
        self.is_active = self._layers[0].is_active

    def of_levels(self, numbers: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The results at the levels with those `numbers`."""
        return self.applied(self._equation.timeline.main.sampled[numbers], values)

    def applied(self, instants: Instants, values: np.ndarray) -> np.ndarray:
        """The results at `instants`, from this rank's unknowns, which are left as they are."""
        if not self.is_active:
            return values
        layers = ((each, self._equation.layout.copy_of(n)) for n, each in enumerate(self._layers))
        return reduce(np.fmax, (each.applied(instants, values[:, own]) for each, own in layers))


class _OfLayer:
    """The correction of one compartment, or of a domain that has none."""

    def __init__(self, equation: Equation, alpha: float) -> None:
        self._equation, self._alpha = equation, alpha
        self._grid = grid = equation.grid
        self._samplers = samplers_on(grid)
        self._layers: dict[Place, np.ndarray] = {}
        self._fluxes: dict[Place, np.ndarray] = {}
        for number, axis in enumerate(grid.axes if grid.mesh.is_fitted else ()):
            for side, face in enumerate(equation.data.boundary.faces[number]):
                excess = (flux_correction if face.has_flux else layer_correction)(
                    axis.operator, side
                )
                if excess is not None and (face.has_flux or face.has_value):
                    faces = self._fluxes if face.has_flux else self._layers
                    with shared_errors(equation.comm):
                        is_open = grid.geometry.open_face(number, side) > 0
                    faces[number, side] = grid.on_axis(number, excess) * is_open
        with shared_errors(equation.comm):
            self._by_wall = _by_wall(grid)
        self._rates: list[np.ndarray] = []
        if self._layers or self._fluxes or self._by_wall:
            factors = equation.diffusion(equation.timeline.main.levels[-1:]).kappa.factors
            self._rates = [factor / equation.scale for factor in factors]  # κ/h^β
        self.is_active = bool(self._rates) or grid.geometry.has_wall

    def applied(self, instants: Instants, values: np.ndarray) -> np.ndarray:
        grid, boundary, results = self._grid, self._equation.data.boundary, values.copy()
        for chunk in grid.layout.level_chunks(len(values)) if self._rates else ():
            at, u = instants[chunk], results[chunk]
            for (axis, side), excess in self._fluxes.items():
                flux, unit = self._flux(axis, side, at, values[chunk]), grid.axes[axis].spacing
                u += self._share(axis, at) * excess * flux / (self._rates[axis] * unit)
            for (axis, side), excess in self._layers.items():
                value = self._finite(boundary.values.get((axis, side)), at, grid.face(axis, side))
                u += self._share(axis, at) * excess * (u - value)
            for axis, excess in self._by_wall.items():
                value = self._finite(boundary.wall_value, at, None)
                u += self._share(axis, at) * excess * (u - value)
        if grid.geometry.has_wall:
            results[:, ~grid.geometry.inside] = np.nan
        return results

    def _flux(self, axis: int, side: int, at: Instants, u: np.ndarray) -> np.ndarray:
        """That through a face, for each line of cells that ends on it."""
        equation, face = self._equation, self._equation.data.boundary.faces[axis][side]
        if face.flux is not None:
            return self._finite(face.flux, at, self._grid.face(axis, side))
        if not at.times.any():
            return np.zeros(())
        at = at[np.where(at.times > 0, range(len(at)), -1)]  # it may be singular at t = 0
        surface = surface_at((axis, side), equation.diffusion(at), ALL_LEVELS, at, self._samplers)
        inflow, weights = inflow_at(face, surface, u), surface.from_flux(np.ones(()))
        return self._grid.sum_on_line(axis, inflow / np.where(weights > 0, weights, np.inf))

    def _share(self, axis: int, at: Instants) -> np.ndarray:
        """Until diffusion has crossed a cell, there is no boundary layer to correct."""
        reach = self._rates[axis] * self._grid.layout.per_level(at.times**self._alpha)
        return 1 - 1 / (1 + np.minimum(reach, 1e8) ** 2)

    def _finite(self, field: Field | None, at: Instants, box: Box | None) -> np.ndarray:
        if field is None:
            return np.zeros(())
        with shared_errors(self._grid.layout.comm):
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
