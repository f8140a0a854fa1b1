"""Orthogonal changes of basis along one axis, between grid points and modes listed by parity.

Arrays are indexed [before, along the axis, after], and `out` may be the input itself.
"""

import math
from typing import Protocol

import numpy as np
from scipy import fft, linalg

from blochtorrey.numerics import riesz
from blochtorrey.numerics.chunks import Scratch, multiply_lines


class Basis(Protocol):
    """An orthogonal transform along the middle axis, from points to modes and back."""

    def to_modes(self, lines: np.ndarray, out: np.ndarray) -> None: ...
    def to_points(self, lines: np.ndarray, out: np.ndarray) -> None: ...


class FoldedBasis:
    """A dense transform at half the cost, since each mode is even or odd about the middle.

    `halves` holds, for each parity, the modes as columns at the points up to the middle.
    """

    def __init__(self, halves: tuple[np.ndarray, np.ndarray]) -> None:
        self._even, self._odd = halves
        self._scratch = Scratch()

    def to_modes(self, lines: np.ndarray, out: np.ndarray) -> None:
        sums, differences = self._folded(lines)
        pairs, split = len(self._odd), len(self._even)
        near, far = lines[:, :pairs], lines[:, : split - 1 : -1]
        np.add(near, far, out=sums[:, :pairs])
        np.subtract(near, far, out=differences)
        sums[:, pairs:] = lines[:, pairs:split]
        multiply_lines(self._even.T, sums, out[:, :split])
        multiply_lines(self._odd.T, differences, out[:, split:])

    def to_points(self, lines: np.ndarray, out: np.ndarray) -> None:
        even, odd = self._folded(lines)
        pairs, split = len(self._odd), len(self._even)
        multiply_lines(self._even, lines[:, :split], even)
        multiply_lines(self._odd, lines[:, split:], odd)
        np.add(even[:, :pairs], odd, out=out[:, :pairs])
        np.subtract(even[:, :pairs], odd, out=out[:, : split - 1 : -1])
        out[:, pairs:split] = even[:, pairs:]

    def _folded(self, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        before, _, after = lines.shape
        return (
            self._scratch("even", (before, len(self._even), after)),
            self._scratch("odd", (before, len(self._odd), after)),
        )


class FftSineBasis:
    """The orthonormal sine transform (DST-I) by FFT, with the modes listed by parity."""

    def to_modes(self, lines: np.ndarray, out: np.ndarray) -> None:
        split = (lines.shape[1] + 1) // 2
        modes = fft.dst(lines, 1, axis=1, norm="ortho")
        out[:, :split], out[:, split:] = modes[:, ::2], modes[:, 1::2]

    def to_points(self, lines: np.ndarray, out: np.ndarray) -> None:
        split = (lines.shape[1] + 1) // 2
        modes = np.empty_like(lines)
        modes[:, ::2], modes[:, 1::2] = lines[:, :split], lines[:, split:]
        out[...] = fft.dst(modes, 1, axis=1, norm="ortho", overwrite_x=True)


def is_fft_quicker(intervals: int, line_count: int) -> bool:
    """Whether an FFT beats a dense transform, for about `line_count` lines of `intervals`."""
    suits_fft = fft.next_fast_len(2 * intervals) == 2 * intervals
    return intervals > (400 if suits_fft else 2500) or line_count < intervals / 8


def sine_basis(intervals: int, line_count: int) -> Basis:
    """The sine transform between two Dirichlet faces: dense or by FFT, whichever is quicker."""
    if is_fft_quicker(intervals, line_count):
        return FftSineBasis()
    # The angle is reduced in integers, so that a large one loses no digits.
    sines = math.sqrt(2 / intervals) * np.sin(np.arange(2 * intervals) * (np.pi / intervals))
    even, odd = (
        sines[np.outer(np.arange(1, len(k) + 1), k) % (2 * intervals)]
        for k in (np.arange(1, intervals, 2), np.arange(2, intervals, 2))
    )
    return FoldedBasis((even, odd))


def eigen_half(beta: float, intervals: int, parity: int) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of one parity of the fractional centred difference G, and their eigenvectors.

    The vectors are columns at the points up to the middle, as `FoldedBasis` takes them.
    """
    n = intervals - 1
    size = (n + 1 - parity) // 2
    if size == 0:
        return np.zeros(0), np.zeros((0, 0))
    g = riesz.weights(beta, n)
    folded = linalg.hankel(g[::-1][:size], g[::-1][size - 1 : 2 * size - 1])
    folded *= -1 if parity else 1
    folded += linalg.toeplitz(g[:size])
    has_middle = parity == 0 and n % 2 == 1
    if has_middle:
        folded[-1] /= math.sqrt(2)
        folded[:, -1] /= math.sqrt(2)
    values, vectors = linalg.eigh(folded.T, driver="evd", overwrite_a=True, check_finite=False)
    vectors[: size - has_middle] /= math.sqrt(2)
    return values, vectors
