"""The interface of G, the Riesz derivative along one axis, and of its modes."""

from typing import Protocol

import numpy as np

from blochtorrey.numerics.bases import Basis
from blochtorrey.parallel.layout import LineOperation
from blochtorrey.runtime.petsc import Comm


class AxisModes(Protocol):
    """An axis's matrix G among modes listed by parity: diag(`diagonal`) − UUᵀ within each."""

    basis: Basis
    diagonal: np.ndarray
    eigenvalues: np.ndarray  # of the matrix that stands for G in the preconditioner
    is_coupled: bool  # whether U has any columns
    has_parities: bool  # if not, all the modes count as of parity 0

    def coupling(self, parity: int, modes: slice) -> np.ndarray:
        """The rows of U for some `modes` of one parity."""


class ExactModes:
    """Modes among which G is diagonal."""

    is_coupled = has_parities = False

    def __init__(self, basis: Basis, eigenvalues: np.ndarray) -> None:
        self.basis = basis
        self.eigenvalues = self.diagonal = eigenvalues

    def coupling(self, parity: int, modes: slice) -> np.ndarray:
        return np.zeros((modes.stop - modes.start, 0))


class Operator(Protocol):
    """G, which is −∂^β/∂|x|^β on an axis's unknowns for unit spacing. Equal operators compare
    equal, so that axes can share their set-up."""

    @property
    def beta(self) -> float: ...

    @property
    def size(self) -> int: ...

    @property
    def reach(self) -> int:
        """How many neighbours on each side a row has."""

    @property
    def wraps(self) -> bool:
        """Whether the last point is a neighbour of the first."""

    @property
    def eigenvalue_bounds(self) -> tuple[float, float]: ...

    def product(self, always_fft: bool) -> LineOperation: ...

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray: ...

    def face_weights(self, side: int) -> np.ndarray:
        """What a unit value on the low (0) or high (1) face adds to each row of G."""

    def modes(self, basis: str, line_count: int, comm: Comm) -> AxisModes:
        """In the basis "sine" or "eigen", tuned for about `line_count` lines. Collective."""

    def is_diagonal_in(self, basis: str) -> bool: ...
