"""Weights of the L1 and L2 formulas for the Caputo derivative, 0 < α ≤ 1, on any time levels.

Both differentiate an interpolant p of the levels. L1's is linear. L2's is, on each interval, the
parabola through its ends and the level before (levels 0, 1, 2 on the first interval).
Closed forms of the weights cancel badly, so all but the last interval are integrated by parts,

    Γ(1−α) D^α p(t_n) = u_{n−1} τ_n^−α − u_0 t_n^−α − α ∫_0^{t_{n−1}} p(s) (t_n − s)^(−1−α) ds
                        + ∫_{t_{n−1}}^{t_n} p'(s) (t_n − s)^−α ds,

and the smooth integral is taken by Gauss quadrature. Steps must not shrink with time.
"""

from functools import cached_property

import numpy as np
from scipy.special import rgamma

from blochtorrey.numerics.chunks import CHUNK_ELEMENTS, spans

# The kernel's pole is an interval or more away, so 12 points leave an error below 1e-18.
_points, _weights = np.polynomial.legendre.leggauss(12)
_POINTS, _WEIGHTS = (_points + 1) / 2, _weights / 2
_MOMENTS = np.stack([1 - _POINTS, _POINTS, _POINTS * (_POINTS - 1)], axis=1) * _WEIGHTS[:, None]


class CaputoWeights:
    """w[n, k] with factor · D^α u(t_n) ≈ Σ_k w[n, k] u(t_k), for n ≥ `degree` (1: L1, 2: L2)."""

    is_uniform = False

    def __init__(self, alpha: float, levels: np.ndarray, degree: int, factor: float) -> None:
        self._alpha, self._levels, self.degree, self._factor = alpha, levels, degree, factor
        self.last = len(levels) - 1

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """w[rows, columns] as a dense matrix."""
        out = np.empty((len(rows), len(columns)))
        for part in spans(len(rows), CHUNK_ELEMENTS // (12 * max(len(columns), 1))):
            out[part] = self._history(rows[part], columns) + self._latest(rows[part], columns)
        out *= self._factor
        return out

    def diagonal(self, rows: np.ndarray) -> np.ndarray:
        values = self._latest_three(rows)[0]
        if self.degree == 2 and rows[0] == 2:  # the first interval's parabola reaches level 2
            values[0] += self._history(rows[:1], rows[:1])[0, 0]
        return self._factor * values

    def _history(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        t, alpha = self._levels, self._alpha
        touching = np.unique(np.clip(columns[:, None] + np.arange(self.degree + 1), 1, self.last))
        touching = np.union1d(touching, [1])
        step = t[touching] - t[touching - 1]
        past = touching < rows[:, None]
        gap = np.where(past, t[rows, None] - t[touching], step)
        kernel = (1 + (step / gap)[..., None] * (1 - _POINTS)) ** (-1 - alpha)
        size = np.where(past, -alpha * step / gap * gap**-alpha, 0.0)
        at_start, at_end, curved = np.moveaxis(kernel @ _MOMENTS, -1, 0) * size

        def of_interval(values: np.ndarray, interval: np.ndarray) -> np.ndarray:
            place = np.searchsorted(touching, interval).clip(max=len(touching) - 1)
            return values[:, place] * (touching[place] == interval)

        out = of_interval(at_end, columns) + of_interval(at_start, columns + 1)
        if self.degree == 2:
            newest = np.maximum(touching, 2)
            for back, difference in enumerate(self._second_difference(newest, step)):
                shares = curved * difference
                out += of_interval(shares, columns + back) * (columns + back >= 2)
                out += shares[:, :1] * (columns == 2 - back)
        out -= t[rows, None] ** -alpha * (columns == 0)
        return out * rgamma(1 - alpha)

    def _latest(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        lag = rows[:, None] - columns
        weights = self._latest_three(rows)
        return sum(weights[back, :, None] * (lag == back) for back in range(3))  # type: ignore

    def _latest_three(self, rows: np.ndarray) -> np.ndarray:
        """What the last interval adds to the weights of levels n, n − 1 and n − 2."""
        alpha = self._alpha
        step = self._levels[rows] - self._levels[rows - 1]
        weights = np.array([[1.0], [-alpha], [0.0]])
        if self.degree == 2:
            weights = weights + alpha / (2 - alpha) * self._second_difference(rows, step)
        return weights * step**-alpha * rgamma(2 - alpha)

    def _second_difference(self, newest: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Weights of levels n, n − 1 and n − 2 in step² · u[t_{n−2}, t_{n−1}, t_n]."""
        t = self._levels
        late, early = t[newest] - t[newest - 1], t[newest - 1] - t[newest - 2]
        new, old = step / late * step / (late + early), step / early * step / (late + early)
        return np.array([new, -new - old, old])


class UniformWeights(CaputoWeights):
    """Equal steps. Past the first few columns w[n, k] depends on n − k alone."""

    is_uniform = True

    def __init__(self, alpha: float, step: float, count: int, degree: int, factor: float) -> None:
        # Whole numbers as levels make every difference of times exact.
        super().__init__(alpha, np.arange(count + 1.0), degree, factor * step**-alpha)
        self._special = 2 * degree - 1

    @cached_property
    def _columns(self) -> np.ndarray:
        """The special columns, and the first of those that repeat."""
        rows = np.arange(self.last + 1).clip(min=self.degree)
        columns = super().block(rows, np.arange(self._special + 1))
        columns[: self.degree] = 0
        return columns

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        shift = np.maximum(columns - self._special, 0)
        return self._columns[np.maximum(rows[:, None] - shift, 0), columns - shift]
