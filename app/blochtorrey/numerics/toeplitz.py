"""Symmetric Toeplitz matrices along one axis of arrays indexed [before, along, after]."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import fft, linalg

from blochtorrey.numerics.chunks import multiply_lines

LARGEST_DENSE = 600


def dense_product(matrix: np.ndarray) -> Callable[[np.ndarray, np.ndarray], None]:
    """A function (lines, out) that applies `matrix` along the middle axis."""
    return partial(multiply_lines, matrix)


class ToeplitzProduct:
    """The product with the symmetric Toeplitz matrix of a first `column`: dense, or by FFT."""

    def __init__(self, column: np.ndarray, always_fft: bool) -> None:
        size = len(column)
        self._dense = None if always_fft or size > LARGEST_DENSE else linalg.toeplitz(column)
        self._length = fft.next_fast_len(2 * size, real=True)
        circulant = np.concatenate([column, np.zeros(self._length - 2 * size + 1), column[:0:-1]])
        self._spectrum = fft.rfft(circulant).real[:, None]

    def __call__(self, lines: np.ndarray, out: np.ndarray) -> None:
        if self._dense is not None:
            multiply_lines(self._dense, lines, out)
            return
        transformed = fft.rfft(lines, self._length, axis=1)
        transformed *= self._spectrum
        out[...] = fft.irfft(transformed, self._length, axis=1)[:, : lines.shape[1]]


class GohbergSemencul:
    """T⁻¹ from its first column v: (L Lᵀ − R Rᵀ) / v₀, where L and R are the lower-triangular
    Toeplitz matrices with first columns v and (0, v_{n−1}, …, v_1)."""

    def __init__(self, first_column: np.ndarray) -> None:
        self._length = fft.next_fast_len(2 * len(first_column), real=True)
        columns = np.array([first_column, np.append(0, first_column[:0:-1])])
        self._spectra = fft.rfft(columns / np.sqrt(first_column[0]), self._length)[:, None, :, None]

    def __call__(self, lines: np.ndarray, out: np.ndarray) -> None:
        size, length = lines.shape[1], self._length
        halfway = fft.irfft(self._spectra.conj() * fft.rfft(lines, length, axis=1), length, axis=2)
        left, right = self._spectra * fft.rfft(halfway[:, :, :size], length, axis=2)
        out[...] = fft.irfft(left - right, length, axis=1)[:, :size]
