"""Orthogonal changes of basis along one axis, between grid points and modes.

Between Dirichlet faces the modes are listed by parity. With a Neumann or periodic face the points
are the centres of cells.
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


def cosine_wave_numbers(size: int) -> np.ndarray:
    """The wave number k of each mode cos(kπx) on the unit axis, in the order of the modes."""
    return np.concatenate([np.arange(0, size, 2), np.arange(1, size, 2)])


def fourier_wave_numbers(size: int) -> np.ndarray:
    """The wave number k of each mode: first cos(kπ(x − ½)), then sin(kπ(x − ½)), for even k."""
    return np.concatenate([np.arange(0, size, 2), np.arange(2, size + 1, 2)])


def cosine_basis(size: int, line_count: int) -> Basis:
    """The cosine transform (DCT-II) between two reflecting faces, for about `line_count` lines."""
    if is_fft_quicker(size, line_count):
        return _FftCosineBasis()
    halves = np.split(cosine_wave_numbers(size), [(size + 1) // 2])
    even, odd = (_waves(2 * np.arange(len(k)) + 1, k, size) for k in halves)
    return FoldedBasis((even, odd))


def fourier_basis(size: int, line_count: int) -> Basis:
    """The real Fourier transform of a periodic axis, for about `line_count` lines."""
    if is_fft_quicker(size, line_count):
        return _FftFourierBasis(size)
    even, odd = np.split(fourier_wave_numbers(size), [(size + 1) // 2])
    places = 2 * np.arange(size) + 1 - size
    return FoldedBasis(
        (_waves(places[: len(even)], even, size), _waves(places[: len(odd)], odd, size, size))
    )


def _waves(places: np.ndarray, waves: np.ndarray, size: int, lag: int = 0) -> np.ndarray:
    """Unit vectors cos((place · wave − lag) π/2N). The angle is reduced in integers."""
    angles = (np.outer(places, waves) - lag) % (4 * size) * (np.pi / 2 / size)
    return np.sqrt(np.where(waves % size == 0, 1, 2) / size) * np.cos(angles)


class _FftCosineBasis:
    def to_modes(self, lines: np.ndarray, out: np.ndarray) -> None:
        split = (lines.shape[1] + 1) // 2
        modes = fft.dct(lines, 2, axis=1, norm="ortho")
        out[:, :split], out[:, split:] = modes[:, ::2], modes[:, 1::2]

    def to_points(self, lines: np.ndarray, out: np.ndarray) -> None:
        split, modes = (lines.shape[1] + 1) // 2, np.empty_like(lines)
        modes[:, ::2], modes[:, 1::2] = lines[:, :split], lines[:, split:]
        out[...] = fft.idct(modes, 2, axis=1, norm="ortho", overwrite_x=True)


class _FftFourierBasis:
    def __init__(self, size: int) -> None:
        k, self._split = np.arange(size // 2 + 1), (size + 1) // 2
        to_middle = (-1.0) ** k * np.exp(-1j * np.pi * k / size)
        self._factors = (np.sqrt(np.where(2 * k % size == 0, 1, 2) / size) * to_middle)[:, None]

    def to_modes(self, lines: np.ndarray, out: np.ndarray) -> None:
        modes = fft.rfft(lines, axis=1) * self._factors
        out[:, : self._split] = modes.real[:, : self._split]
        out[:, self._split :] = -modes.imag[:, 1:]

    def to_points(self, lines: np.ndarray, out: np.ndarray) -> None:
        modes = np.zeros((len(lines), len(self._factors), lines.shape[2]), complex)
        modes.real[:, : self._split] = lines[:, : self._split]
        modes.imag[:, 1:] = -lines[:, self._split :]
        out[...] = fft.irfft(modes / self._factors, lines.shape[1], axis=1)


def half_sine_basis(size: int, line_count: int, mirror: int) -> Basis:
    """The transform for an axis with one Dirichlet face and one reflecting face.

    `mirror` says which reflects: the low (0) or the high (1). The modes are the sines of the
    doubled axis that are even about it.
    """
    intervals = 2 * size + 1
    if is_fft_quicker(intervals, line_count):
        return _FftHalfSineBasis(mirror)
    turns = np.outer(np.arange(1, size + 1), np.arange(1, intervals, 2)) % (2 * intervals)
    modes = 2 / math.sqrt(intervals) * np.sin(turns * (np.pi / intervals))
    return DenseBasis(modes if mirror else modes[::-1])


class DenseBasis:
    def __init__(self, modes: np.ndarray) -> None:
        self._modes = np.ascontiguousarray(modes)

    def to_modes(self, lines: np.ndarray, out: np.ndarray) -> None:
        multiply_lines(self._modes.T, lines, out)

    def to_points(self, lines: np.ndarray, out: np.ndarray) -> None:
        multiply_lines(self._modes, lines, out)


class _FftHalfSineBasis:
    def __init__(self, mirror: int) -> None:
        self._mirror, self._doubled = mirror, FftSineBasis()

    def to_modes(self, lines: np.ndarray, out: np.ndarray) -> None:
        whole = doubled(lines, self._mirror)
        self._doubled.to_modes(whole, whole)
        np.multiply(whole[:, : lines.shape[1]], math.sqrt(0.5), out=out)

    def to_points(self, lines: np.ndarray, out: np.ndarray) -> None:
        whole = np.concatenate([lines, np.zeros_like(lines)], axis=1)
        self._doubled.to_points(whole, whole)
        np.multiply(own_half(whole, self._mirror), math.sqrt(2), out=out)


def doubled(lines: np.ndarray, mirror: int) -> np.ndarray:
    """The even extension of `lines` across the low (0) or high (1) face."""
    return np.concatenate([lines, lines[:, ::-1]] if mirror else [lines[:, ::-1], lines], axis=1)


def own_half(whole: np.ndarray, mirror: int) -> np.ndarray:
    """The original lines within their even extension: the inverse of `doubled`."""
    return np.split(whole, 2, axis=1)[1 - mirror]
