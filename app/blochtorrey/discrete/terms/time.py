"""I ⊗ A_t: the Caputo derivative among a window's levels."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from blochtorrey.discrete.terms.term import Entries, Order
from blochtorrey.numerics.schur_time import SchurTimeMatrix
from blochtorrey.numerics.time_fft import FftTimeMatrix
from blochtorrey.numerics.time_matrix import TimeMatrix
from blochtorrey.parallel.layout import Layout
from blochtorrey.runtime.petsc import logged


class TimeTerm:
    """The time `matrix` A_t, acting alike on every point of `layout`."""

    def __init__(self, matrix: TimeMatrix | SchurTimeMatrix, layout: Layout) -> None:
        self.matrix, self.layout = matrix, layout

    @property
    def description(self) -> str:
        return self.matrix.description

    @cached_property
    def _pattern(self) -> sparse.csr_array:
        return sparse.csr_array(self.matrix.dense())

    def multiply(self, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        """Sets `out` to A_t `x`, or to the product with its `transpose`."""
        self.multiply_shifted(x, out, transpose)

    def multiply_shifted(
        self,
        x: np.ndarray,
        out: np.ndarray,
        transpose: bool,
        shifts: np.ndarray | None = None,
        scale: np.ndarray | None = None,
        minus_out: bool = False,
    ) -> None:
        """Sets `out` to scale · (A_t + shifts) x, less what it held if `minus_out`, in one pass.
        `shifts` and `scale` have a value for each point or mode."""
        flat = self.layout.by_level
        with logged("BTTimeProduct", self.matrix.flops_per_column * self.layout.size):
            self.matrix.multiply(flat(x), flat(out), transpose, shifts, scale, minus_out)

    def diagonal(self) -> np.ndarray:
        return self.layout.per_level(self.matrix.diagonal)

    def entries(self, order: Order) -> Entries:
        def rows(part: slice) -> sparse.csr_array:
            points, total = order.points[part], math.prod(self.layout.points)
            selection = sparse.eye_array(len(points), total, k=points.start)
            return sparse.kron(selection, self._pattern, "csr")

        return rows


class FftTimeTerm(TimeTerm):
    """The time term on uniform levels, with the paper's FFT product."""

    description = "FFT"

    def __init__(self, matrix: TimeMatrix, layout: Layout) -> None:
        super().__init__(matrix, layout)
        self._fft = FftTimeMatrix(matrix)

    def multiply(self, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        with logged("BTTimeProduct"):
            self._fft.multiply(self.layout.by_level(x), self.layout.by_level(out), transpose)
