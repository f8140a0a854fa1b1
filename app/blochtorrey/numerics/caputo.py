"""Weights of the L1 and L2 formulas for the Caputo derivative, 0 < α ≤ 1, on any time levels.

Both differentiate an interpolant p of the levels. L1's is linear. L2's is, on each interval, the
parabola through its ends and the level before. No parabola spans a break: the interval that follows
t = 0 or a break takes the level after it instead, and is linear while it is the last.
Closed forms of the weights cancel badly, so all but the last interval are integrated by parts,

    Γ(1−α) D^α p(t_n) = u_{n−1} τ_n^−α − u_0 t_n^−α − α ∫_0^{t_{n−1}} p(s) (t_n − s)^(−1−α) ds
                        + ∫_{t_{n−1}}^{t_n} p'(s) (t_n − s)^−α ds,

and the integral is taken by Gauss quadrature, or in closed form where the kernel is too steep.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import exprel, rgamma

from blochtorrey.numerics.chunks import CHUNK_ELEMENTS, spans
from blochtorrey.numerics.exponentials import exponential_sum, short_exponential_sum

# With the kernel's pole about an interval away or more, 12 points leave an error below 1e-17.
_points, _weights = np.polynomial.legendre.leggauss(12)
_BEFORE_END = (1 - _points) / 2
_POWERS = np.stack([_BEFORE_END**k * _weights / 2 for k in range(3)])
_NEAREST_POLE, _SMALL_DECAY = 0.9, 0.4
_SERIES = [(-1) ** k / (math.factorial(k) * (k + 3)) for k in range(12, -1, -1)]

# Takes intervals, as the levels that end them and their lengths. Returns the kernel's means over
# them times s^0, s^1 and s^2, along a new first axis; s runs from 0 at the end to 1 at the start.
Means = Callable[[np.ndarray, np.ndarray], np.ndarray]


class CaputoWeights:
    """w[n, k] with factor · D^α u(t_n) ≈ Σ_k w[n, k] u(t_k), for n ≥ `degree` (1: L1, 2: L2).

    `breaks` are indices of levels, at least two apart and two from either end.
    """

    is_uniform = False

    def __init__(
        self,
        alpha: float,
        times: np.ndarray,
        degree: int,
        factor: float,
        breaks: Sequence[int] = (),
    ) -> None:
        self.alpha, self.times, self.degree, self._factor = alpha, times, degree, factor
        self._is_first = np.zeros(len(times), dtype=bool)  # of the interval that a level ends
        self._is_first[np.array([0, *breaks]) + 1] = True
        self._kernel_terms: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """w[rows, columns] as a dense matrix."""
        out = np.empty((len(rows), len(columns)))
        starts = [0, *(np.flatnonzero(np.diff(columns) != 1) + 1), len(columns)]
        for start, stop in itertools.pairwise(starts):
            for part in spans(len(rows), CHUNK_ELEMENTS // (12 * (stop - start + 3))):
                band = self.bands(rows[None, part], columns[start : start + 1], stop - start)
                out[part, start:stop] = band[0]
        return out

    def bands(self, rows: np.ndarray, firsts: np.ndarray, count: int) -> np.ndarray:
        """Many blocks at once: for each i, w[rows[i], firsts[i] : firsts[i] + count]."""
        out = self._history(rows, firsts, count)
        lag = (rows - firsts[:, None])[..., None] - np.arange(count)
        if lag.min() <= 2:
            for back, weight in enumerate(self._latest(rows.ravel())):
                out += weight.reshape(*rows.shape, 1) * (lag == back)
        return self._factor * out

    def diagonal(self, rows: np.ndarray) -> np.ndarray:
        """w[n, n] for each n in `rows`."""
        values = self._latest(rows)[0]
        # The parabola on a segment's first interval reaches the level after it.
        if self.degree == 2 and (is_second := self._is_first[rows - 1]).any():
            values[is_second] += self._history(rows[is_second, None], rows[is_second], 1).ravel()
        return self._factor * values

    def kernel_terms(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Rates s and amplitudes a of a sum of exponentials for the kernel, from `steps` back.

        w[n, k] = Σ a exp(−s (t_n − t_j)) moments(s, j, k), for k ≥ 1 and n ≥ j + `steps`.
        """
        if steps not in self._kernel_terms:
            terms = short_exponential_sum if self.is_uniform else exponential_sum
            shortest = (self.times[steps:] - self.times[:-steps]).min()
            rates, weights = terms(1 + self.alpha, shortest, self.times[-1])
            size = -self._factor * self.alpha * rgamma(1 - self.alpha)
            self._kernel_terms[steps] = rates, size * weights
        return self._kernel_terms[steps]

    def moments(self, rates: np.ndarray, level: int, columns: np.ndarray) -> np.ndarray:
        """∫ exp(−rate (t_level − s)) p(s) ds up to t_level, as weights of consecutive levels."""
        return self.band_moments(rates, np.array([level]), columns[:1], len(columns))[0]

    def band_moments(
        self, rates: np.ndarray, levels: np.ndarray, firsts: np.ndarray, count: int
    ) -> np.ndarray:
        """`moments` for each of `levels`, of the `count` levels from each of `firsts`."""

        def means(ends: np.ndarray, step: np.ndarray) -> np.ndarray:
            ages = self.times[levels, None, None] - self.times[ends]
            return np.exp(-rates[:, None] * ages) * _exponential_means(rates[:, None] * step)

        return self._integrals(means, firsts, count)

    def _history(self, rows: np.ndarray, firsts: np.ndarray, count: int) -> np.ndarray:
        """What all intervals but the last contribute to the `bands`, before the factor."""
        t, alpha = self.times, self.alpha
        if alpha == 1:
            return np.zeros((*rows.shape, count))

        def means(ends: np.ndarray, step: np.ndarray) -> np.ndarray:
            gaps = np.where(ends < rows[..., None], t[rows, None] - t[ends], np.inf)
            return _power_means(gaps, step, alpha)

        out = alpha * self._integrals(means, firsts, count)
        if firsts.min() <= 0:
            out += t[rows, None] ** -alpha * (firsts[:, None, None] + np.arange(count) == 0)
        return -rgamma(1 - alpha) * out

    def _integrals(self, means: Means, firsts: np.ndarray, count: int) -> np.ndarray:
        """∫ kernel · p as weights of the `count` levels from each of `firsts`."""
        t = self.times
        numbers = firsts[:, None, None] + np.arange(-1, count + self.degree)
        ends = np.clip(numbers, 1, len(t) - 1)
        step = t[ends] - t[ends - 1]
        whole, at_start, squared = means(ends, step) * (step * (ends == numbers))

        def of_intervals(shares: np.ndarray, later: int) -> np.ndarray:
            """The entries for the intervals that end `later` levels after each column."""
            return shares[..., later + 1 : later + 1 + count]

        out = of_intervals(whole - at_start, 0) + of_intervals(at_start, 1)
        if self.degree == 2:
            is_first, curved = self._is_first[ends], squared - at_start
            for back, difference in enumerate(self._second_difference(ends + is_first, step)):
                out += of_intervals(curved * (difference * ~is_first), back)
                if is_first.any():
                    out += of_intervals(curved * (difference * is_first), back - 1)
        return out

    def _latest(self, rows: np.ndarray) -> np.ndarray:
        """What the last interval adds to the weights of levels n, n − 1 and n − 2."""
        alpha = self.alpha
        step = self.times[rows] - self.times[rows - 1]
        weights = np.array([[1.0], [-alpha], [0.0]])
        if self.degree == 2:
            curvature = self._second_difference(rows, step) * ~self._is_first[rows]
            weights = weights + alpha / (2 - alpha) * curvature
        return weights * step**-alpha * rgamma(2 - alpha)

    def _second_difference(self, newest: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Weights of levels n, n − 1 and n − 2 in step² · u[t_{n−2}, t_{n−1}, t_n]."""
        t = self.times
        late, early = t[newest] - t[newest - 1], t[newest - 1] - t[newest - 2]
        new, old = step / late * step / (late + early), step / early * step / (late + early)
        return np.array([new, -new - old, old])


class UniformWeights(CaputoWeights):
    """The weights for equal steps. Past the first few columns w[n, k] depends on n − k alone."""

    is_uniform = True

    def __init__(self, alpha: float, step: float, count: int, degree: int, factor: float) -> None:
        # Whole numbers as times make every difference of them exact.
        super().__init__(alpha, np.arange(count + 1.0), degree, factor * step**-alpha)

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The last row has the weights of all lags, but in those first columns."""
        is_late = columns >= 2 * self.degree
        if len(rows) < 2 or not is_late.any():
            return super().block(rows, columns)
        out, last = np.empty((len(rows), len(columns))), rows.max()
        like = np.minimum(columns[is_late] + (last - rows)[:, None], last + 1)  # its columns
        of_last = super().block(np.array([last]), np.arange(like.min(), like.max() + 1))[0]
        out[:, is_late] = of_last[like - like.min()]
        if not is_late.all():
            out[:, ~is_late] = super().block(rows, columns[~is_late])
        return out


def _power_means(gaps: np.ndarray, step: np.ndarray, alpha: float) -> np.ndarray:
    """∫₀¹ s^k (gap + s · step)^(−1−α) ds for k = 0, 1, 2, along a new first axis."""
    step = np.broadcast_to(step, gaps.shape)
    means, is_near = np.zeros((3, *gaps.shape)), gaps < _NEAREST_POLE * step
    is_far = ~is_near & (gaps < np.inf)
    ages = gaps[is_far] + step[is_far] * _BEFORE_END[:, None]
    means[:, is_far] = _POWERS @ ages ** (-1 - alpha)
    if is_near.any():
        z = gaps[is_near] / step[is_near]
        span = np.log1p(1 / z)
        j0, j1, j2 = (z ** (m - alpha) * span * exprel((m - alpha) * span) for m in range(3))
        closed = np.array([j0, j1 - z * j0, j2 - 2 * z * j1 + z * z * j0])
        means[:, is_near] = closed * step[is_near] ** (-1 - alpha)
    return means


def _exponential_means(x: np.ndarray) -> np.ndarray:
    """∫₀¹ s^k exp(−s x) ds for k = 0, 1, 2, along a new first axis.

    Integration by parts gives a recurrence in k. It is stable upwards for a large x, and downwards,
    from a series, for a small one.
    """
    means, last, small = np.empty((3, *x.shape)), np.exp(-x), np.minimum(x, _SMALL_DECAY)
    series = np.zeros_like(x)
    for coefficient in _SERIES:
        series *= small
        series += coefficient
    means[2] = series
    means[1] = (small * means[2] + last) / 2
    means[0] = small * means[1] + last
    is_large = x > _SMALL_DECAY
    x, last = x[is_large], last[is_large]
    plain = -np.expm1(-x) / x
    linear = (plain - last) / x
    means[:, is_large] = plain, linear, (2 * linear - last) / x
    return means
