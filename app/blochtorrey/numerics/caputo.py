"""Weights of the L1 and L2 formulas for the Caputo derivative, 0 < α ≤ 1, on any time levels.

Both differentiate an interpolant p of the levels. L1's is linear. L2's is, on each interval, the
parabola through its ends and the level before. No parabola spans a break: the interval that follows
t = 0 or a break takes the level after it instead, and is linear while it is the last.
Closed forms of the weights cancel badly, so all but the last interval are integrated by parts,

    Γ(1−α) D^α p(t_n) = u_{n−1} τ_n^−α − u_0 t_n^−α − α ∫_0^{t_{n−1}} p(s) (t_n − s)^(−1−α) ds
                        + ∫_{t_{n−1}}^{t_n} p'(s) (t_n − s)^−α ds,

and the integral is taken by Gauss quadrature, or in closed form where the kernel is too steep.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import exprel, rgamma

from blochtorrey.numerics.chunks import CHUNK_ELEMENTS, spans
from blochtorrey.numerics.exponentials import exponential_sum, short_exponential_sum

# With the kernel's pole about an interval away or more, 12 points leave an error below 1e-17.
_points, _weights = np.polynomial.legendre.leggauss(12)
_BEFORE_END = (1 - _points) / 2
_POWERS = np.stack([_BEFORE_END**k * _weights / 2 for k in range(3)], axis=1)
_NEAREST_POLE, _STEEPEST_DECAY = 0.9, 6.0

# From intervals, named by the levels that end them, and their lengths, to the kernel's means over
# them, weighted by s^0, s^1 and s^2. Here s is the share of the interval that is still to come.
Means = Callable[[np.ndarray, np.ndarray], np.ndarray]


class CaputoWeights:
    """w[n, k] with factor · D^α u(t_n) ≈ Σ_k w[n, k] u(t_k), for n ≥ `degree` (1: L1, 2: L2).

    `breaks` are levels, at least two apart and two from either end.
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
        for part in spans(len(rows), CHUNK_ELEMENTS // (12 * (len(columns) + 2))):
            lag = rows[part, None] - columns
            out[part] = self._history(rows[part], columns)
            for back, weight in enumerate(self._latest(rows[part])):
                out[part] += weight[:, None] * (lag == back)
        return self._factor * out

    def diagonal(self, rows: np.ndarray) -> np.ndarray:
        values = self._latest(rows)[0]
        if self.degree == 2:
            for i in np.flatnonzero(self._is_first[rows - 1]):  # that parabola reaches this level
                values[i] += self._history(rows[i : i + 1], rows[i : i + 1])[0, 0]
        return self._factor * values

    def kernel_terms(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Rates s and amplitudes a with w[n, k] = Σ a exp(−s (t_n − t_j)) moments(s, j, k),
        for k ≥ 1 and n ≥ j + `steps`."""
        if steps not in self._kernel_terms:
            terms = short_exponential_sum if self.is_uniform else exponential_sum
            shortest = (self.times[steps:] - self.times[:-steps]).min()
            rates, weights = terms(1 + self.alpha, shortest, self.times[-1])
            size = -self._factor * self.alpha * rgamma(1 - self.alpha)
            self._kernel_terms[steps] = rates, size * weights
        return self._kernel_terms[steps]

    def moments(self, rates: np.ndarray, level: int, columns: np.ndarray) -> np.ndarray:
        """∫ exp(−rate (t_level − s)) p(s) ds up to t_level, as weights of the levels `columns`."""

        def means(ends: np.ndarray, step: np.ndarray) -> np.ndarray:
            faded = np.exp(-np.outer(rates, self.times[level] - self.times[ends]))
            return faded[..., None] * _exponential_means(np.outer(rates, step))

        return self._integrals(means, columns)

    def _history(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        t, alpha = self.times, self.alpha
        if alpha == 1:
            return np.zeros((len(rows), len(columns)))

        def means(ends: np.ndarray, step: np.ndarray) -> np.ndarray:
            gaps = np.where(ends < rows[:, None], t[rows, None] - t[ends], np.inf)
            return _power_means(gaps, step, alpha)

        at_zero = t[rows, None] ** -alpha * (columns == 0)
        return -rgamma(1 - alpha) * (alpha * self._integrals(means, columns) + at_zero)

    def _integrals(self, means: Means, columns: np.ndarray) -> np.ndarray:
        """∫ kernel · p as weights of the levels `columns`."""
        t = self.times
        ends = np.unique(np.clip(columns[:, None] + np.arange(self.degree + 1), 1, len(t) - 1))
        if self.degree == 2:
            before = np.maximum(columns - 1, 0)
            ends = np.union1d(ends, before[self._is_first[before]])
        step = t[ends] - t[ends - 1]
        whole, at_start, squared = np.moveaxis(means(ends, step), -1, 0) * step

        def of_interval(shares: np.ndarray, end: np.ndarray) -> np.ndarray:
            place = np.minimum(np.searchsorted(ends, end), len(ends) - 1)
            return shares[:, place] * (ends[place] == end)

        out = of_interval(whole - at_start, columns) + of_interval(at_start, columns + 1)
        if self.degree == 2:
            is_first, curved = self._is_first[ends], squared - at_start
            for back, difference in enumerate(self._second_difference(ends + is_first, step)):
                out += of_interval(curved * (difference * ~is_first), columns + back)
                if is_first.any():
                    out += of_interval(curved * (difference * is_first), columns + back - 1)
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
    """Equal steps. Past the first few columns w[n, k] depends on n − k alone."""

    is_uniform = True

    def __init__(self, alpha: float, step: float, count: int, degree: int, factor: float) -> None:
        # Whole numbers as times make every difference of them exact.
        super().__init__(alpha, np.arange(count + 1.0), degree, factor * step**-alpha)


def _power_means(gaps: np.ndarray, step: np.ndarray, alpha: float) -> np.ndarray:
    """Of (gap + s · step)^(−1−α)."""
    means = (gaps[..., None] + step[:, None] * _BEFORE_END) ** (-1 - alpha) @ _POWERS
    if (is_near := gaps < _NEAREST_POLE * step).any():
        length = np.broadcast_to(step, gaps.shape)[is_near]
        z = gaps[is_near] / length
        span = np.log1p(1 / z)
        j0, j1, j2 = (z ** (m - alpha) * span * exprel((m - alpha) * span) for m in range(3))
        closed = np.stack([j0, j1 - z * j0, j2 - 2 * z * j1 + z * z * j0], axis=-1)
        means[is_near] = closed * length[:, None] ** (-1 - alpha)
    return means


def _exponential_means(decay: np.ndarray) -> np.ndarray:
    """Of exp(−s · decay)."""
    means = np.exp(-decay[..., None] * _BEFORE_END) @ _POWERS
    if (is_steep := decay > _STEEPEST_DECAY).any():
        x = decay[is_steep]
        plain = -np.expm1(-x) / x
        linear = (plain - np.exp(-x)) / x
        means[is_steep] = np.stack([plain, linear, (2 * linear - np.exp(-x)) / x], axis=-1)
    return means
