"""Σ κ_a G_a ⊗ I: the Riesz derivatives along the axes, each multiplied by its κ."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import sparse

from blochtorrey.discrete.diffusivity import Diffusivity, at_levels
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.lines import Lines
from blochtorrey.discrete.modes import Modes
from blochtorrey.discrete.terms import Entries
from blochtorrey.discrete.terms.lines import LineEntries, LineRows
from blochtorrey.numerics.chunks import Scratch
from blochtorrey.parallel.natural import NaturalOrder
from blochtorrey.runtime.petsc import MPI, logged


class DiffusionTerm:
    def __init__(self, grid: Grid, lines: Lines, kappa: Diffusivity) -> None:
        self.grid, self.lines, self.kappa = grid, lines, kappa
        self._modes: dict[tuple[str, ...], Modes] = {}
        self._scratch = Scratch()

    def on(self, lines: Lines) -> Self:
        """This term with other products along the axes, and the same coefficients."""
        other = copy.copy(self)
        other.lines = lines
        return other

    def modes(self, bases: Sequence[str]) -> Modes:
        """This term with κ̄ for κ, in the basis that `bases` names for each axis. Collective."""
        names = tuple(bases)
        if names not in self._modes:
            axes = [self.lines.operators.modes(axis, name) for axis, name in enumerate(names)]
            self._modes[names] = Modes(self.grid, axes, names, self.kappa.means)
        return self._modes[names]

    def add_product(
        self, chunk: slice, x: np.ndarray, out: np.ndarray, transpose: bool = False
    ) -> None:
        """One level of `x` may stand for all the levels of `chunk`."""
        with logged("BTSpaceProduct"):
            term = self._scratch("term", x.shape, x.dtype)
            for axis, factors in enumerate(self.kappa.factors):
                factor = at_levels(factors, chunk)
                self.lines.product(axis, factor * x if transpose else x, term)
                out += term if transpose else factor * term

    def of_face(self, chunk: slice, axis: int, side: int, values: np.ndarray) -> np.ndarray:
        """What `values` on one face add to the product."""
        weights = self.grid.on_axis(axis, self.grid.axes[axis].operator.face_weights(side))
        return at_levels(self.kappa.factors[axis], chunk) * weights * values

    def flux_share(self, chunk: slice, axis: int, side: int) -> np.ndarray:
        """A flux is κ on the face times a slope, and a row multiplies that slope by its own κ."""
        if (on_face := self.kappa.on_faces.get((axis, side))) is None:
            return np.ones(())
        return np.nan_to_num(
            at_levels(self.kappa.factors[axis], chunk) / at_levels(on_face, chunk), nan=1
        )

    def symmetriser(self, chunk: slice) -> np.ndarray:
        """Weights for the rows that make this term symmetric, or nearly if the axes' κ differ."""
        row_scale = self.kappa.row_scale
        return np.ones(()) if row_scale is None else at_levels(row_scale, chunk)

    def eigenvalue_bounds(self) -> tuple[float, float]:
        """Collective."""
        low, high, layout = 0.0, 0.0, self.grid.layout
        for axis, factor in zip(self.grid.axes, self.kappa.factors, strict=True):
            least, most = axis.operator.eigenvalue_bounds
            low += least * float(layout.reduce(factor.min(initial=np.inf), MPI.MIN))
            high += most * layout.largest(factor)
        return low, high

    def diagonal(self) -> np.ndarray:
        total = np.zeros(())
        for axis, factor in enumerate(self.kappa.factors):
            total = total + factor * self.lines.diagonal(axis)
        return total

    def entries(self, order: NaturalOrder) -> Entries:
        axes = [self.line_entries(axis, order) for axis in range(len(self.grid.axes))]

        def of_axis(axis: int, part: slice) -> sparse.csr_array:
            operator, counts = self.grid.axes[axis].operator, self.grid.layout.points
            pattern = LineRows(operator, counts, axis, order.points[part])
            return pattern.matrix(axes[axis](pattern, part))

        return lambda part: sum(of_axis(axis, part) for axis in range(len(axes)))

    def line_entries(self, axis: int, order: NaturalOrder) -> LineEntries:
        """Collective, though the function that it returns is not."""
        operator, factor = self.grid.axes[axis].operator, order.by_point(self.kappa.factors[axis])
        return lambda at, part: factor[part][at.rows] * operator.entries(at.here, at.there)[:, None]
