"""The modes of axes with reflecting or periodic faces, whose points are the centres of cells.

Arrays are indexed [before, along the axis, after], and `out` may be the input itself. Cosine and
Fourier modes are listed by parity about the middle of the axis, as sines are.
"""

import math

import numpy as np
from scipy import fft

from blochtorrey.numerics.bases import Basis, FftSineBasis, FoldedBasis, is_fft_quicker
from blochtorrey.numerics.chunks import multiply_lines


def cosine_waves(size: int) -> np.ndarray:
    """The wave number k of each mode cos(kπx) on the unit axis, in the order of the modes."""
    return np.concatenate([np.arange(0, size, 2), np.arange(1, size, 2)])


def fourier_waves(size: int) -> np.ndarray:
    """The wave number k of each mode: first cos(kπ(x − ½)), then sin(kπ(x − ½)), for even k."""
    return np.concatenate([np.arange(0, size, 2), np.arange(2, size + 1, 2)])


def cosine_basis(size: int, line_count: int) -> Basis:
    """The cosine transform (DCT-II) between two reflecting faces, for about `line_count` lines."""
    if is_fft_quicker(size, line_count):
        return _FftCosineBasis()
    halves = np.split(cosine_waves(size), [(size + 1) // 2])
    even, odd = (_waves(2 * np.arange(len(k)) + 1, k, size) for k in halves)
    return FoldedBasis((even, odd))


def fourier_basis(size: int, line_count: int) -> Basis:
    """The real Fourier transform of a periodic axis, for about `line_count` lines."""
    if is_fft_quicker(size, line_count):
        return _FftFourierBasis(size)
    even, odd = np.split(fourier_waves(size), [(size + 1) // 2])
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
