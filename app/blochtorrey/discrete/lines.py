"""The set-up of the axes' operators, made once and shared by all of a run's systems."""

import numpy as np

from blochtorrey.discrete.axes.operator import AxisModes, Operator
from blochtorrey.discrete.grid import Grid
from blochtorrey.parallel.layout import LineOperation
from blochtorrey.runtime.petsc import logged


class Operators:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._products: dict[tuple[Operator, bool], LineOperation] = {}
        self._modes: dict[tuple[Operator, str], AxisModes] = {}

    def product(self, axis: int, always_fft: bool) -> LineOperation:
        operator = self._grid.axes[axis].operator
        if (operator, always_fft) not in self._products:
            self._products[operator, always_fft] = operator.product(always_fft)
        return self._products[operator, always_fft]

    def modes(self, axis: int, basis: str) -> AxisModes:
        """Collective."""
        grid, operator = self._grid, self._grid.axes[axis].stand_in
        if (operator, basis) not in self._modes:
            with logged("BTBasisSetUp"):
                lines = grid.mesh.unknowns // operator.size
                self._modes[operator, basis] = operator.modes(basis, lines, grid.layout.comm)
        return self._modes[operator, basis]


class Lines:
    """How a diffusion term reaches along the axes. Every method is collective."""

    def __init__(self, grid: Grid, operators: Operators, always_fft: bool = False) -> None:
        self.grid, self.layout, self.operators = grid, grid.layout, operators
        self._always_fft = always_fft

    def product(self, axis: int, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """One axis's G times `x`, which is indexed [t, x, y, z]."""
        out = np.empty_like(x) if out is None else out
        self.layout.along(axis, self.operators.product(axis, self._always_fft), x, out)
        return out

    def diagonal(self, axis: int) -> np.ndarray:
        operator = self.grid.axes[axis].operator
        places = np.arange(operator.size)
        return self.grid.on_axis(axis, operator.entries(places, places))

    def rolled(self, axis: int, x: np.ndarray, step: int) -> np.ndarray:
        """At each point, `x` at the one that lies `step` before it."""
        return self.layout.rolled(axis, x, step)
