"""G between a Neumann face and a Dirichlet one: the even half of G on the doubled axis."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blochtorrey.discrete.axes.operator import AxisModes, ExactModes
from blochtorrey.discrete.axes.toeplitz import ToeplitzOperator
from blochtorrey.numerics import bases, riesz
from blochtorrey.numerics.toeplitz import LARGEST_DENSE, dense_product
from blochtorrey.parallel.layout import LineOperation
from blochtorrey.runtime.petsc import Comm


@dataclass(frozen=True)
class HalfOperator:
    """G of the order `beta` on `size` cells, of whose two faces one is a `mirror`."""

    beta: float
    size: int
    mirror: int  # the side that reflects: 0 low, 1 high

    wraps = False

    @cached_property
    def _doubled(self) -> ToeplitzOperator:
        return ToeplitzOperator(self.beta, 2 * self.size + 1)

    @property
    def reach(self) -> int:
        return 1 if self.beta == 2 else self.size - 1

    @property
    def eigenvalue_bounds(self) -> tuple[float, float]:
        return self._doubled.eigenvalue_bounds

    def product(self, always_fft: bool) -> LineOperation:
        if not always_fft and self.size <= LARGEST_DENSE:
            return dense_product(self.entries(*np.ogrid[: self.size, : self.size]))
        toeplitz = self._doubled.product(always_fft=True)

        def multiply(lines: np.ndarray, out: np.ndarray) -> None:
            whole = bases.doubled(lines, self.mirror)
            toeplitz(whole, whole)
            out[...] = bases.own_half(whole, self.mirror)

        return multiply

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        images = 2 * self.size - 1 - columns if self.mirror else -1 - columns
        return self._doubled.entries(rows, columns) + self._doubled.entries(rows, images)

    def face_weights(self, side: int) -> np.ndarray:
        if side == self.mirror:
            return np.zeros(self.size)
        both = self._doubled.face_weights(0) + self._doubled.face_weights(1)
        return bases.own_half(both[None], self.mirror)[0]

    def modes(self, basis: str, line_count: int, comm: Comm) -> AxisModes:
        if not self._takes_eigenvectors(basis):
            return _HalfSineModes(self, line_count)
        # One rank solves for all: eigenvectors computed apart may differ in sign.
        half = bases.eigen_half(self.beta, 2 * self.size + 1, 0) if comm.rank == 0 else None
        values, vectors = comm.bcast(half)
        modes = math.sqrt(2) * (vectors if self.mirror else vectors[::-1])
        return ExactModes(bases.DenseBasis(modes), values)

    def is_diagonal_in(self, basis: str) -> bool:
        return self._takes_eigenvectors(basis) or self.beta == 2

    def _takes_eigenvectors(self, basis: str) -> bool:
        """A short axis's sines would be a dense matrix too, so the exact modes cost no more."""
        return self.beta < 2 and (basis == "eigen" or self.size <= LARGEST_DENSE)


class _HalfSineModes:
    has_parities = False

    def __init__(self, operator: HalfOperator, line_count: int) -> None:
        self._beta, self._intervals, size = operator.beta, 2 * operator.size + 1, operator.size
        self.basis = bases.half_sine_basis(size, line_count, operator.mirror)
        self.eigenvalues = riesz.tau_eigenvalues(self._beta, self._intervals)[:size]
        self.diagonal = riesz.symbol(self._beta, self._intervals)[:size]
        self.is_coupled = self._beta < 2
        self._couplings: dict[tuple[int, int], np.ndarray] = {}

    def coupling(self, parity: int, modes: slice) -> np.ndarray:
        key = (modes.start, modes.stop)
        if key not in self._couplings:
            self._couplings[key] = riesz.sine_coupling(self._beta, self._intervals, 0, modes)
        return self._couplings[key]
