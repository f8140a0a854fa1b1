"""The set-up of the axes' operators, made once and shared by all of a run's systems."""

from blochtorrey.discrete.axis import AxisModes, Operator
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
