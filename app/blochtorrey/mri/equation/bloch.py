"""The axes' products and modes for complex values, twisted along the periodic axes.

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
    """If the medium `is_uniform`, the symbol is the exact |k − q|^β, and w is right on any grid."""

    def __init__(self, grid: Grid, operators: Operators, is_uniform: bool) -> None:
        super().__init__(grid, operators)
        self._is_uniform = is_uniform
        self.angles: Angles = {}

    def at(self, angles: Angles) -> Self:
        other = copy.copy(self)
        other.angles = angles
        return other

    def symbol(self, axis: int, waves: np.ndarray | None = None) -> np.ndarray:
        operator = self.grid.axes[axis].operator
        if waves is None:
            waves = self.grid.on_axis(axis, fft.fftfreq(operator.size))
        apart = 2 * np.pi * waves - self.layout.per_level(self.angles[axis])
        return np.abs(apart if self._is_uniform else 2 * np.sin(apart / 2)) ** operator.beta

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
            out *= self.layout.per_level(np.exp(1j * step * self.angles[axis]))
        return out

    def diagonal(self, axis: int) -> np.ndarray:
        if axis not in self.angles:
            return super().diagonal(axis)
        waves = fft.fftfreq(self.grid.axes[axis].operator.size)
        return self.symbol(axis, waves).mean(axis=-1, keepdims=True)


class BlochModes:
    """As `Modes`, with the constants `means` and each axis's basis in `bases`. Collective."""

    def __init__(self, lines: BlochLines, bases: Sequence[str], means: Sequence[float]) -> None:
        self._layout, self._means = lines.layout, means
        self._operations: list[tuple[LineOperation, LineOperation]] = []
        self._untwisted = np.zeros(lines.layout.shape)
        for number, axis in enumerate(lines.grid.axes):
            if axis.operator.wraps:
                self._operations.append((_FourierBasis.to_points, _FourierBasis.to_modes))
                continue
            modes = lines.operators.modes(number, bases[number])
            self._operations.append(_transforms(modes.basis, axis.operator.size))
            self._untwisted += means[number] * lines.grid.on_axis(number, modes.eigenvalues)

    def eigenvalues(self, lines: BlochLines) -> np.ndarray:
        twisted = (self._means[axis] * lines.symbol(axis) for axis in lines.angles)
        return sum(twisted, self._untwisted)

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
    """To points, and to modes."""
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
