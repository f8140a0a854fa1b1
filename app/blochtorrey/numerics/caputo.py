"""Weights of the L1 and L2 formulas for the Caputo derivative, 0 < α ≤ 1, on any time levels.

Both differentiate an interpolant p of the levels. L1's is linear. L2's is, on each interval, the
parabola through its ends and the level before (levels 0, 1, 2 on the first interval).
Closed forms of the weights cancel badly, so all but the last interval are integrated by parts,

    Γ(1−α) D^α p(t_n) = u_{n−1} τ_n^−α − u_0 t_n^−α − α ∫_0^{t_{n−1}} p(s) (t_n − s)^(−1−α) ds
                        + ∫_{t_{n−1}}^{t_n} p'(s) (t_n − s)^−α ds,

and the smooth integral is taken by Gauss quadrature. Steps must not shrink with time.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import rgamma

from blochtorrey.numerics.chunks import CHUNK_ELEMENTS, spans
from blochtorrey.numerics.exponentials import exponential_sum, short_exponential_sum

# The kernel's pole is an interval or more away, so 12 points leave an error below 1e-18.
_points, _weights = np.polynomial.legendre.leggauss(12)
_POINTS, _WEIGHTS = (_points + 1) / 2, _weights / 2
_SHAPES = np.stack([1 - _POINTS, _POINTS, _POINTS * (_POINTS - 1)], axis=1) * _WEIGHTS[:, None]


class CaputoWeights:
    """w[n, k] with factor · D^α u(t_n) ≈ Σ_k w[n, k] u(t_k), for n ≥ `degree` (1: L1, 2: L2)."""

    is_uniform = False

    def __init__(self, alpha: float, times: np.ndarray, degree: int, factor: float) -> None:
        self.alpha, self.times, self.degree, self._factor = alpha, times, degree, factor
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
        if self.degree == 2 and rows[0] == 2:  # the first interval's parabola reaches level 2
            values[0] += self._history(rows[:1], rows[:1])[0, 0]
        return self._factor * values

    def kernel_terms(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Rates s and amplitudes a with w[n, k] = Σ a exp(−s (t_n − t_j)) moments(s, j, k),
        for k ≥ 1 and n ≥ j + `steps`."""
        if steps not in self._kernel_terms:
            terms = short_exponential_sum if self.is_uniform else exponential_sum
            rates, weights = terms(1 + self.alpha, self.times[steps], self.times[-1])
            size = -self._factor * self.alpha * rgamma(1 - self.alpha)
            self._kernel_terms[steps] = rates, size * weights
        return self._kernel_terms[steps]

    def moments(self, rates: np.ndarray, level: int, columns: np.ndarray) -> np.ndarray:
        """∫ exp(−rate (t_level − s)) p(s) ds up to t_level, as weights of the levels `columns`."""

        def kernel(ends: np.ndarray, before: np.ndarray) -> np.ndarray:
            ages = (self.times[level] - self.times[ends])[:, None] + before
            return np.exp(-rates[:, None, None] * ages)

        return self._integrals(kernel, columns)

    def _history(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        t, alpha = self.times, self.alpha

        def kernel(ends: np.ndarray, before: np.ndarray) -> np.ndarray:
            gaps = np.where(ends < rows[:, None], t[rows, None] - t[ends], np.inf)
            return (gaps[..., None] + before) ** (-1 - alpha)

        at_zero = t[rows, None] ** -alpha * (columns == 0)
        return -rgamma(1 - alpha) * (alpha * self._integrals(kernel, columns) + at_zero)

    def _integrals(
        self, kernel: Callable[[np.ndarray, np.ndarray], np.ndarray], columns: np.ndarray
    ) -> np.ndarray:
        """∫ kernel · p as weights of the levels `columns`. The kernel gets the intervals, by the
        levels that end them, and how long before those ends the Gauss points lie."""
        t = self.times
        ends = np.unique(np.clip(columns[:, None] + np.arange(self.degree + 1), 1, len(t) - 1))
        if self.degree == 2 and 2 in columns:
            ends = np.union1d(ends, [1])
        step = t[ends] - t[ends - 1]
        values = kernel(ends, step[:, None] * (1 - _POINTS)) @ _SHAPES
        at_start, at_end, curved = np.moveaxis(values, -1, 0) * step

        def of_interval(shares: np.ndarray, end: np.ndarray) -> np.ndarray:
            place = np.minimum(np.searchsorted(ends, end), len(ends) - 1)
            return shares[:, place] * (ends[place] == end)

        out = of_interval(at_end, columns) + of_interval(at_start, columns + 1)
        if self.degree == 2:
            for back, difference in enumerate(self._second_difference(np.maximum(ends, 2), step)):
                shares = curved * difference
                out += of_interval(shares, columns + back) * (columns + back >= 2)
                out += shares[:, :1] * (columns == 2 - back)
        return out

    def _latest(self, rows: np.ndarray) -> np.ndarray:
        """What the last interval adds to the weights of levels n, n − 1 and n − 2."""
        alpha = self.alpha
        step = self.times[rows] - self.times[rows - 1]
        weights = np.array([[1.0], [-alpha], [0.0]])
        if self.degree == 2:
            weights = weights + alpha / (2 - alpha) * self._second_difference(rows, step)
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
