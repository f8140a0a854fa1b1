"""What the rest of the code may ask of an axis. Each kind of face implements it in its own file."""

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

    def coupling(self, parity: int, modes: slice) -> np.ndarray:
        """The rows of U for some `modes` of one parity."""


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
    def eigenvalue_bounds(self) -> tuple[float, float]: ...

    def product(self, always_fft: bool) -> LineOperation: ...

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray: ...

    def face_weights(self, side: int) -> np.ndarray:
        """What a unit value on the low (0) or high (1) face adds to each row of G."""

    def modes(self, basis: str, line_count: int, comm: Comm) -> AxisModes:
        """In the basis "sine" or "eigen", tuned for about `line_count` lines. Collective."""

    def is_diagonal_in(self, basis: str) -> bool: ...


class Axis(Protocol):
    @property
    def operator(self) -> Operator: ...

    @property
    def spacing(self) -> float:
        """The distance between unknowns, and so each one's weight in an integral."""

    @property
    def points(self) -> np.ndarray:
        """Where results are given, faces included."""

    @property
    def unknown(self) -> slice:
        """Which of `points` are unknowns."""

    def correction(self, side: int) -> np.ndarray | None:
        """The share of u, less its value on one face, to be added to the result at each unknown."""
