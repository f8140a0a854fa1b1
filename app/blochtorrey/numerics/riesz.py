"""The fractional centred difference G of order 1 < β ≤ 2 on an axis of N intervals.

G is symmetric Toeplitz, of size N − 1. Modes are listed by parity: first those that are symmetric
about the middle of the axis (sin kπx for k = 1, 3, …), then the others (k = 2, 4, …).
"""

import math

import numpy as np
from scipy import fft

from blochtorrey.numerics.chunks import spans

_COUPLING_TOLERANCE = 1e-14


def weights(beta: float, count: int) -> np.ndarray:
    """The first column of G: g_k = (−1)^k Γ(β+1) / (Γ(β/2−k+1) Γ(β/2+k+1)) for k < `count`.

    They are computed from their ratios, since the Γ functions overflow.
    """
    k = np.arange(count - 1, dtype=np.longdouble)
    ratios = np.cumprod((k - beta / 2) / (k + 1 + beta / 2)).astype(float)
    return math.gamma(1 + beta) / math.gamma(beta / 2 + 1) ** 2 * np.append(1.0, ratios)


def tail_sums(beta: float, intervals: int) -> np.ndarray:
    """Σ_{k ≥ i} g_k for 0 < i < N: the weight of a Dirichlet value on and beyond the low face."""
    return weights(beta, intervals)[1:] * (np.arange(1, intervals) + beta / 2) / beta


def wave_numbers(intervals: int) -> np.ndarray:
    """The wave number k of each sine mode, in the order of the modes."""
    return np.concatenate([np.arange(1, intervals, 2), np.arange(2, intervals, 2)])


def symbol(beta: float, intervals: int) -> np.ndarray:
    """(2 sin(kπ/2N))^β for each sine mode: the diagonal part of G in the sine basis."""
    return (2 * np.sin(wave_numbers(intervals) * (np.pi / 2 / intervals))) ** beta


def tau_eigenvalues(beta: float, intervals: int) -> np.ndarray:
    """Eigenvalues of the τ matrix G_τ, g_0 + 2 Σ_{0<j<N−1} g_j cos(jθ), for each sine mode.

    The sum cancels for low modes of a long axis. Summed by parts, with T_j = Σ_{i≥j} g_i, it is
    −4 sin(θ/2) Σ_{0<j<N−1} (T_j − T_{N−1}) sin((j − ½)θ) − 2 T_{N−1}, which doesn't.
    """
    tails = tail_sums(beta, intervals)
    k = wave_numbers(intervals)
    sums = fft.dst(np.append(tails - tails[-1], 0), type=2)[k - 1]
    return -2 * np.sin(k * (np.pi / 2 / intervals)) * sums - 2 * tails[-1]


def sine_coupling(beta: float, intervals: int, parity: int, modes: slice) -> np.ndarray:
    """Rows `modes` of the low-rank U in QGQ = diag(symbol) − UUᵀ, for the modes of one parity.

    Q is the sine transform. G is a block of L^(β/2), L the second difference on the whole line, and
    the symbol is that power of the Dirichlet second difference. Write both as integrals of
    resolvents (L + σ)⁻¹: those differ by a rank-one term per parity. The trapezoid rule in log σ
    gives a factor of about 200 columns, which is then compressed. G itself is never formed.
    """
    angles = np.arange(1 + parity, intervals, 2) * (np.pi / intervals)
    wanted = angles[modes]
    if beta == 2 or not len(angles):
        return np.zeros((len(wanted), 0))
    power, step = beta / 2, 0.45
    lowest = 2 * math.log(np.pi / intervals) - 38 / (power + 0.5)
    sigma = np.exp(np.arange(lowest, 38 / (2 - power), step))
    decay = 2 * np.arcsinh(np.sqrt(sigma) / 2)  # the line's resolvent falls as exp(−decay·|i − j|)
    ends = -np.expm1(-intervals * decay) + (0 if parity else 2 * np.exp(-intervals * decay))
    density = step * math.sin(np.pi * (1 - power)) / np.pi * sigma ** (power + 1) * ends
    scale = np.sqrt(4 / intervals * density / (2 * np.sinh(decay)))

    def factor(theta: np.ndarray) -> np.ndarray:
        return np.sin(theta)[:, None] * scale / (4 * np.sin(theta / 2)[:, None] ** 2 + sigma)

    # Relative to the symbol, so that the lowest modes of a long axis keep all their digits.
    spread = np.append(np.geomspace(1, len(angles), 150), np.linspace(1, len(angles), 50))
    sample = np.unique(spread.round().astype(int)) - 1
    gaps = np.gradient(sample) if len(sample) > 1 else 1.0
    relative = np.sqrt(gaps / (2 * np.sin(angles[sample] / 2)) ** beta)
    _, singular, right = np.linalg.svd(relative[:, None] * factor(angles[sample]), False)
    directions = right[singular**2 > _COUPLING_TOLERANCE].T
    low_rank = np.empty((len(wanted), directions.shape[1]))
    for rows in spans(len(wanted), 256):
        low_rank[rows] = factor(wanted[rows]) @ directions
    return low_rank
