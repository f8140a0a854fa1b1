"""The paper's FFT algorithms for the time matrix of uniform levels, [[A11, 0], [A12, A22]] with
A22 lower-triangular Toeplitz. Arrays are indexed [level, column]."""

import numpy as np
from scipy import fft

from blochtorrey.numerics.chunks import CHUNK_ELEMENTS, spans
from blochtorrey.numerics.time_matrix import TimeMatrix

_BINI_DAMPING = 1e-12  # at the end of the doubled column; balances wrap-around against round-off


class FftTimeMatrix:
    """Products with the time matrix by FFT, with A22 embedded in a circulant."""

    def __init__(self, matrix: TimeMatrix) -> None:
        levels = np.array(matrix.levels)
        columns = matrix.weights.block(levels, levels[:2])
        self.a11, self.a12, self.a22 = columns[0, 0], columns[1:, 0], columns[1:, -1]
        self.length = fft.next_fast_len(2 * matrix.size, real=True)
        self.columns_at_once = max(CHUNK_ELEMENTS // self.length, 8)
        self._spectrum = fft.rfft(np.append(self.a22, 0), self.length)[:, None]

    def multiply(self, x: np.ndarray, out: np.ndarray, transpose: bool = False) -> None:
        for columns in spans(x.shape[1], self.columns_at_once):
            out[1:, columns] = self.convolve(self._spectrum, x[1:, columns], transpose)
            if not transpose:
                out[1:, columns] += np.outer(self.a12, x[0, columns])
        out[0] = self.a11 * x[0] + (self.a12 @ x[1:] if transpose else 0)

    def convolve(self, spectrum: np.ndarray, x: np.ndarray, transpose: bool) -> np.ndarray:
        """The product of `x` with the lower-triangular Toeplitz matrix whose FFT is `spectrum`."""
        if not len(x):
            return x
        transformed = fft.rfft(x, self.length, axis=0)
        transformed *= spectrum.conj() if transpose else spectrum
        return fft.irfft(transformed, self.length, axis=0)[: len(x)]


class BiniInverse:
    """(A + shift I)⁻¹ for each of `shifts`, by the modified algorithm of Bini: a damped
    triangular Toeplitz matrix is nearly circulant, and its inverse is Toeplitz too."""

    def __init__(self, matrix: FftTimeMatrix, shifts: np.ndarray) -> None:
        self._matrix, self._pivots = matrix, matrix.a11 + shifts
        count, length = len(matrix.a22) + 1, matrix.length
        damping = _BINI_DAMPING ** (np.arange(count) / length)
        damped = fft.rfft(np.append(matrix.a22, 0) * damping, length)[:, None]
        self._spectra = []
        for columns in spans(len(shifts), matrix.columns_at_once):
            inverse = fft.irfft(1 / (damped + shifts[columns]), length, axis=0)[:count]
            self._spectra.append((columns, fft.rfft(inverse / damping[:, None], length, axis=0)))

    def solve(self, x: np.ndarray, transpose: bool = False) -> None:
        matrix = self._matrix
        for columns, spectrum in self._spectra:
            first, rest = x[0, columns], x[1:, columns]
            if transpose:
                rest[...] = matrix.convolve(spectrum, rest, transpose)
                first[...] = (first - matrix.a12 @ rest) / self._pivots[columns]
            else:
                first /= self._pivots[columns]
                rest[...] = matrix.convolve(spectrum, rest - np.outer(matrix.a12, first), transpose)
