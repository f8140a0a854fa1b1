"""The shift A in (A + K) x = b: what the time derivative adds to the space operator K.

For one level it is a number, and for a window it is the time matrix. A level solver is written in
the few operations of `Shift`, and so serves a level, a window, compressed time and a signal alike.
"""

from dataclasses import dataclass, field, replace
from typing import Protocol, Self, cast

import numpy as np

from blochtorrey.discrete.modes import Modes
from blochtorrey.discrete.terms.term import ALL_LEVELS
from blochtorrey.numerics.schur_time import SchurTimeMatrix
from blochtorrey.numerics.time_fft import BiniInverse, FftTimeMatrix
from blochtorrey.numerics.time_matrix import BlockSolve, TimeMatrix
from blochtorrey.runtime.petsc import logged


class Shift(Protocol):
    """A, on arrays indexed [t, x, y, z]. Every method is collective.

    K̄ is diffusion with the constant κ̄ in the whole box, and P_r is its square root.
    """

    @property
    def levels(self) -> slice:
        """Which levels of the window the arrays hold."""

    def transform(self, x: np.ndarray, to_modes: bool) -> None:
        """Changes `x` to the basis of `solve_modes`, or back, in place."""

    def solve_modes(
        self,
        x: np.ndarray,
        out: np.ndarray,
        multiple: float,
        transpose: bool,
        times_right: bool = False,
    ) -> None:
        """Sets `out`, which may be `x`, to (A + `multiple` K̄)⁻¹ `x`, and perhaps P_r times that."""

    def solve_points(self, x: np.ndarray, diagonal: np.ndarray, transpose: bool) -> None:
        """Overwrites `x` with (A + D)⁻¹ `x`, where D has one value of `diagonal` for each point."""

    def substitute(self, x: np.ndarray, solve: BlockSolve, transpose: bool) -> None:
        """Overwrites `x` by substitution through the levels. `solve` solves each one's system."""

    def apply_right(self, x: np.ndarray, power: int) -> None:
        """Multiplies the grid values `x` by P_r or, with a `power` of −1, by its inverse."""

    def without_constant(self) -> "Shift":
        """For a caller that drops the constant mode, which then need not be solved for."""


@dataclass(frozen=True)
class _AlikeAtAllPoints:
    """A shift that acts alike on every point, and so on every one of K̄'s `modes`."""

    modes: Modes
    levels: slice = field(default_factory=lambda: ALL_LEVELS, kw_only=True)
    drops_constant: bool = field(default=False, kw_only=True)

    def transform(self, x: np.ndarray, to_modes: bool) -> None:
        self.modes.transform(x, to_modes)

    def apply_right(self, x: np.ndarray, power: int) -> None:
        self.modes.scale(x, self.modes.root**power)

    def without_constant(self) -> Self:
        return replace(self, drops_constant=True)

    def _eigenvalues(self, multiple: float) -> np.ndarray:
        # P_r gives the constant the next mode's value, which keeps its round-off small.
        values = self.modes.root**2 if self.drops_constant else self.modes.eigenvalues
        return values if multiple == 1 else multiple * values


@dataclass(frozen=True)
class LevelShift(_AlikeAtAllPoints):
    """A number, the `value`, for one level. An array may hold any number of right-hand sides."""

    value: float

    def solve_modes(
        self,
        x: np.ndarray,
        out: np.ndarray,
        multiple: float,
        transpose: bool,
        times_right: bool = False,
    ) -> None:
        scale = self.modes.root if times_right else 1
        np.multiply(x, scale / (self.value + self._eigenvalues(multiple)), out=out)

    def solve_points(self, x: np.ndarray, diagonal: np.ndarray, transpose: bool) -> None:
        x /= self.value + diagonal

    def substitute(self, x: np.ndarray, solve: BlockSolve, transpose: bool) -> None:
        solve(x[None], np.full((1, 1), self.value))


@dataclass(frozen=True)
class WindowShift(_AlikeAtAllPoints):
    """The time `matrix` of a window, plus an `extra` diagonal with one value for each level."""

    matrix: TimeMatrix | SchurTimeMatrix
    extra: np.ndarray | float = 0.0

    def solve_modes(
        self,
        x: np.ndarray,
        out: np.ndarray,
        multiple: float,
        transpose: bool,
        times_right: bool = False,
    ) -> None:
        scale = self.modes.root.ravel() if times_right else None
        self._solve(x, out, self._eigenvalues(multiple), transpose, scale)

    def solve_points(self, x: np.ndarray, diagonal: np.ndarray, transpose: bool) -> None:
        self._solve(x, x, diagonal, transpose)

    def substitute(self, x: np.ndarray, solve: BlockSolve, transpose: bool) -> None:
        with logged("BTTimeSolve"):
            self.matrix.substitute(x.reshape(len(x), x[0].size), solve, transpose, self.extra)

    def _solve(
        self,
        x: np.ndarray,
        out: np.ndarray,
        diagonal: np.ndarray,
        transpose: bool,
        scale: np.ndarray | None = None,
    ) -> None:
        shape = (len(x), diagonal.size)
        with logged("BTTimeSolve", self.matrix.flops_per_column * diagonal.size):
            self.matrix.solve(
                x.reshape(shape), out.reshape(shape), transpose, diagonal.ravel(), scale, self.extra
            )


@dataclass(frozen=True)
class BiniShift(WindowShift):
    """A window of uniform levels, with the paper's modified Bini method among the modes."""

    _inverses: dict[float, BiniInverse] = field(default_factory=dict)

    def solve_modes(
        self,
        x: np.ndarray,
        out: np.ndarray,
        multiple: float,
        transpose: bool,
        times_right: bool = False,
    ) -> None:
        with logged("BTTimeSolve"):
            if multiple not in self._inverses:
                matrix = FftTimeMatrix(cast(TimeMatrix, self.matrix))  # it is never compressed
                shifts = self._eigenvalues(multiple).ravel()
                self._inverses[multiple] = BiniInverse(matrix, shifts)
            np.multiply(x, self.modes.root if times_right else 1.0, out=out)
            self._inverses[multiple].solve(out.reshape(len(out), out[0].size), transpose)
