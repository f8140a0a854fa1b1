"""The axes' products and modes for complex values, with a Bloch shift along the periodic axes.

There e^{iqx} G e^{−iqx} has G's symbol at k − q. `angles` hold q h for each periodic axis, with one
value for each index of the arrays' first axis.
"""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Self

import numpy as np
from scipy import fft

from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.lines import Lines, Operators
from blochtorrey.numerics.bases import Basis
from blochtorrey.numerics.chunks import multiply_lines
from blochtorrey.parallel.layout import LineOperation

Angles = Mapping[int, np.ndarray]
_LARGEST_PLAIN = 64  # points, up to which one whole matrix is quicker than a folded one


class BlochLines(Lines):
    """`Lines` on complex arrays, shifted by `angles`.

    If the medium `is_uniform`, the symbol is the exact |k − q|^β, and w is right on any grid.
    """

    def __init__(self, grid: Grid, operators: Operators, is_uniform: bool) -> None:
        super().__init__(grid, operators)
        self.is_uniform = is_uniform
        self.angles: Angles = {}

    def at(self, angles: Angles) -> Self:
        """The same lines with other `angles`."""
        other = copy.copy(self)
        other.angles = angles
        return other

    def symbol(self, axis: int, waves: np.ndarray | None = None) -> np.ndarray:
        """G's eigenvalues for some `waves`, in cycles per step; by default this rank's."""
        operator = self.grid.axes[axis].operator
        if waves is None:
            waves = self.grid.on_axis(axis, fft.fftfreq(operator.size))
        apart = 2 * np.pi * waves - self.layout.per_level(self.angles[axis])
        return np.abs(apart if self.is_uniform else 2 * np.sin(apart / 2)) ** operator.beta

    def product(self, axis: int, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty_like(x) if out is None else out
        if axis not in self.angles:
            self.layout.along(axis, partial(_on_parts, self.operators.product(axis, False)), x, out)
            return out
        self.layout.along(axis, _FourierBasis.to_modes, x, out)
        out *= self.symbol(axis)
        self.layout.along(axis, _FourierBasis.to_points, out, out)
        return out

    def rolled(self, axis: int, x: np.ndarray, step: int) -> np.ndarray:
        out = self.layout.rolled(axis, x, step)
        if axis in self.angles:
            out *= self.layout.per_level(np.asarray(self.phase(axis, step)))
        return out

    def phase(self, axis: int, step: int) -> np.ndarray | float:
        return np.exp(1j * step * self.angles[axis]) if axis in self.angles else 1.0

    def reach(self, axis: int) -> int:
        is_full = self.is_uniform and axis in self.angles
        return self.grid.axes[axis].size - 1 if is_full else super().reach(axis)

    def entries(self, axis: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        if axis not in self.angles:
            return super().entries(axis, rows, columns)
        size = self.grid.axes[axis].size
        first_columns = fft.ifft(self.symbol(axis, fft.fftfreq(size)).reshape(-1, size))
        return first_columns.T[(rows - columns) % size]

    def diagonal(self, axis: int) -> np.ndarray:
        if axis not in self.angles:
            return super().diagonal(axis)
        waves = fft.fftfreq(self.grid.axes[axis].size)
        return self.symbol(axis, waves).mean(axis=-1, keepdims=True)


class BlochModes:
    """The box's modes for complex arrays: Fourier modes along the periodic axes, and else those of
    the `bases`. `means` are the constants κ̄ of the axes. Collective."""

    def __init__(self, lines: BlochLines, bases: Sequence[str], means: Sequence[float]) -> None:
        self._layout, self._means = lines.layout, means
        self._operations: list[tuple[LineOperation, LineOperation]] = []
        self._unshifted = np.zeros(lines.layout.shape)
        for number, axis in enumerate(lines.grid.axes):
            if axis.operator.wraps:
                self._operations.append((_FourierBasis.to_points, _FourierBasis.to_modes))
                continue
            modes = lines.operators.modes(number, bases[number])
            self._operations.append(_transforms(modes.basis, axis.size))
            self._unshifted += means[number] * lines.grid.on_axis(number, modes.eigenvalues)

    def eigenvalues(self, lines: BlochLines) -> np.ndarray:
        shifted = (self._means[axis] * lines.symbol(axis) for axis in lines.angles)
        return sum(shifted, self._unshifted)

    def transform(self, x: np.ndarray, axes: Sequence[int], to_modes: bool) -> None:
        for axis in axes:
            self._layout.along(axis, self._operations[axis][to_modes], x, x)


class _FourierBasis:
    @staticmethod
    def to_modes(lines: np.ndarray, out: np.ndarray) -> None:
        out[...] = fft.fft(lines, axis=1, norm="ortho")

    @staticmethod
    def to_points(lines: np.ndarray, out: np.ndarray) -> None:
        out[...] = fft.ifft(lines, axis=1, norm="ortho")


def _transforms(basis: Basis, size: int) -> tuple[LineOperation, LineOperation]:
    """The complex transforms of `basis`: to points, and to modes."""
    if size > _LARGEST_PLAIN:
        return partial(_on_parts, basis.to_points), partial(_on_parts, basis.to_modes)
    modes = np.eye(size)[None]
    basis.to_points(modes, modes)
    return _small_product(modes[0]), _small_product(modes[0].T.copy())


def _small_product(matrix: np.ndarray) -> LineOperation:
    as_complex = matrix.astype(complex)

    def multiply(lines: np.ndarray, out: np.ndarray) -> None:
        if lines.shape[2] == 1:
            multiply_lines(as_complex, lines, out)
        else:
            multiply_lines(matrix, lines.view(float), out.view(float))

    return multiply


def _on_parts(operation: LineOperation, lines: np.ndarray, out: np.ndarray) -> None:
    """A real `operation`, on the real and the imaginary parts."""
    if lines.shape[2] != 1:
        operation(lines.view(float), out.view(float))
        return
    parts = np.concatenate([lines.real, lines.imag])
    operation(parts, parts)
    out.real[...], out.imag[...] = np.split(parts, 2)
