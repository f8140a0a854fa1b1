"""Σ κ_a G_a ⊗ I: the Riesz derivatives along the axes, each multiplied by its κ."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from blochtorrey.discrete.diffusivity import Diffusivity, at_levels
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.modes import Modes
from blochtorrey.discrete.operators import Operators
from blochtorrey.discrete.terms import Entries
from blochtorrey.numerics.chunks import Scratch
from blochtorrey.parallel.natural import NaturalOrder
from blochtorrey.runtime.petsc import logged


class DiffusionTerm:
    def __init__(
        self, grid: Grid, operators: Operators, kappa: Diffusivity, always_fft: bool
    ) -> None:
        self._grid, self._operators, self.kappa = grid, operators, kappa
        self._always_fft = always_fft
        self._modes: dict[tuple[str, ...], Modes] = {}
        self._scratch = Scratch()

    def modes(self, bases: Sequence[str]) -> Modes:
        """This term with κ̄ for κ, in the basis that `bases` names for each axis. Collective."""
        names = tuple(bases)
        if names not in self._modes:
            axes = [self._operators.modes(axis, name) for axis, name in enumerate(names)]
            self._modes[names] = Modes(self._grid, axes, names, self.kappa.means)
        return self._modes[names]

    def add_product(
        self, chunk: slice, x: np.ndarray, out: np.ndarray, transpose: bool = False
    ) -> None:
        """One level of `x` may stand for all the levels of `chunk`."""
        with logged("BTSpaceProduct"):
            term = self._scratch("term", x.shape)
            for axis, factors in enumerate(self.kappa.factors):
                factor = at_levels(factors, chunk)
                product = self._operators.product(axis, self._always_fft)
                self._grid.layout.along(axis, product, factor * x if transpose else x, term)
                out += term if transpose else factor * term

    def of_face(self, chunk: slice, axis: int, side: int, values: np.ndarray) -> np.ndarray:
        """What `values` on one face add to the product."""
        weights = self._grid.on_axis(axis, self._grid.axes[axis].operator.face_weights(side))
        return at_levels(self.kappa.factors[axis], chunk) * weights * values

    def diagonal(self) -> np.ndarray:
        total = np.zeros(())
        for number, axis in enumerate(self._grid.axes):
            places = np.arange(axis.operator.size)
            own = self._grid.on_axis(number, axis.operator.entries(places, places))
            total = total + self.kappa.factors[number] * own
        return total

    def entries(self, order: NaturalOrder) -> Entries:
        factors = [order.by_point(factor) for factor in self.kappa.factors]
        identity = sparse.eye_array(order.levels)

        def of_axis(axis: int, part: slice) -> sparse.csr_array:
            spread = sparse.kron(self._in_space(axis, order.points[part]), identity, "csr")
            spread.data *= np.repeat(factors[axis][part].ravel(), np.diff(spread.indptr))
            return spread

        return lambda part: sum(of_axis(axis, part) for axis in range(len(factors)))

    def _in_space(self, axis: int, points: range) -> sparse.csr_array:
        """The rows for `points` of one axis's G, extended to all of space."""
        operator, counts = self._grid.axes[axis].operator, self._grid.layout.points
        flat, stride = np.array(points, dtype=np.int64), math.prod(counts[axis + 1 :])
        moves, place = np.arange(-operator.reach, operator.reach + 1), flat // stride % counts[axis]
        reached = place[:, None] + moves
        row, move = np.nonzero((reached >= 0) & (reached < counts[axis]))
        values = operator.entries(place[row], reached[row, move])
        columns = flat[row] + moves[move] * stride
        return sparse.csr_array((values, (row, columns)), shape=(len(flat), math.prod(counts)))
