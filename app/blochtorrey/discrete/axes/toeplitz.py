"""G between two Dirichlet faces, as in the paper: a Toeplitz matrix, with sines for its modes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blochtorrey.discrete.axes.operator import AxisModes, ExactModes
from blochtorrey.numerics import bases, riesz
from blochtorrey.numerics.toeplitz import ToeplitzProduct
from blochtorrey.runtime.petsc import Comm


@dataclass(frozen=True)
class ToeplitzOperator:
    """The fractional centred difference on the interior points: a Toeplitz matrix."""

    beta: float
    intervals: int

    wraps = False

    @property
    def size(self) -> int:
        return self.intervals - 1

    @property
    def reach(self) -> int:
        return min(self.size - 1, 1 if self.beta == 2 else self.size)

    @property
    def eigenvalue_bounds(self) -> tuple[float, float]:
        # The least is 0.73 to 1 times that of the sine mode, and all lie below the symbol's top.
        return 0.7 * (2 * math.sin(math.pi / 2 / self.intervals)) ** self.beta, 2**self.beta

    @cached_property
    def _column(self) -> np.ndarray:
        return riesz.weights(self.beta, self.size)

    @cached_property
    def _tails(self) -> np.ndarray:
        return riesz.tail_sums(self.beta, self.intervals)

    def product(self, always_fft: bool) -> ToeplitzProduct:
        return ToeplitzProduct(self._column, always_fft)

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self._column[abs(rows - columns)]

    def face_weights(self, side: int) -> np.ndarray:
        # The value holds on the face and everywhere beyond it, so all the far weights act on it.
        return self._tails[::-1] if side else self._tails

    def modes(self, basis: str, line_count: int, comm: Comm) -> AxisModes:
        return _SineModes(self, line_count) if basis == "sine" else _eigen_modes(self, comm)

    def is_diagonal_in(self, basis: str) -> bool:
        return basis == "eigen" or self.beta == 2 or self.size <= 2


class _SineModes:
    """The sine modes, in which the preconditioner takes the τ matrix's eigenvalues for G's."""

    has_parities = True

    def __init__(self, operator: ToeplitzOperator, line_count: int) -> None:
        self._beta, self._intervals = beta, intervals = operator.beta, operator.intervals
        self.basis = bases.sine_basis(intervals, line_count)
        self.eigenvalues = riesz.tau_eigenvalues(beta, intervals)
        self.diagonal = riesz.symbol(beta, intervals)
        self.is_coupled = beta < 2
        self._couplings: dict[tuple[int, ...], np.ndarray] = {}

    def coupling(self, parity: int, modes: slice) -> np.ndarray:
        key = (parity, modes.start, modes.stop)
        if key not in self._couplings:
            self._couplings[key] = riesz.sine_coupling(self._beta, self._intervals, parity, modes)
        return self._couplings[key]


def _eigen_modes(operator: ToeplitzOperator, comm: Comm) -> ExactModes:
    # One rank solves each half: eigenvectors computed apart may differ in sign.
    roots = (0, min(1, comm.size - 1))
    sizes = ((operator.size + 1) // 2, operator.size // 2)
    halves = [
        bases.eigen_half(operator.beta, operator.intervals, parity)
        if comm.rank == roots[parity]
        else (np.empty(size), np.empty((size, size), order="F"))
        for parity, size in enumerate(sizes)
    ]
    for root, (values, vectors) in zip(roots, halves, strict=True):
        comm.Bcast(values, root)
        comm.Bcast(vectors.T, root)
    basis = bases.FoldedBasis((halves[0][1], halves[1][1]))
    return ExactModes(basis, np.concatenate([values for values, _ in halves]))
