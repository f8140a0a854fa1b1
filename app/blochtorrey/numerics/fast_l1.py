"""The history of the fast L1 formula, whose kernel is a sum of exponentials."""

import math

import numpy as np
from scipy.special import exprel, rgamma, roots_jacobi, roots_legendre


def exponential_sum(alpha: float, span: int) -> tuple[np.ndarray, np.ndarray]:
    """Rates s and weights w with t^−α ≈ Σ w exp(−s t) on 1 ≤ t ≤ `span`, to 12 digits.

    Gauss rules for t^−α = ∫ exp(−s t) s^(α−1) ds / Γ(α), on intervals that double in length.
    """
    edges = 2.0 ** np.arange(-math.ceil(math.log2(span)), 6)
    points, weights = roots_jacobi(8, 0, alpha - 1)
    first_rates, first_weights = edges[0] * (points + 1) / 2, weights * (edges[0] / 2) ** alpha
    points, weights = roots_legendre(10)
    rates = np.outer(edges[:-1], (points + 3) / 2)
    shares = np.outer(edges[:-1], weights / 2) * rates ** (alpha - 1)
    return np.append(first_rates, rates), np.append(first_weights, shares) * rgamma(alpha)


class FastL1History:
    """With equal steps, factor · D^α u(t_j) ≈ diagonal · u_j + known()."""

    def __init__(
        self, alpha: float, step: float, count: int, factor: float, initial: np.ndarray
    ) -> None:
        rates, weights = exponential_sum(alpha, count)
        scale = factor * step**-alpha
        self._diagonal = scale * rgamma(2 - alpha)
        self._decay = np.exp(-rates)
        self._weights = scale * rgamma(1 - alpha) * weights * exprel(-rates) * self._decay
        self._latest = initial.ravel()
        self._memory = np.zeros((len(rates), initial.size))

    def known(self) -> np.ndarray:
        return self._weights @ self._memory - self._diagonal * self._latest

    def record(self, level: np.ndarray) -> None:
        self._memory *= self._decay[:, None]
        self._memory += level.ravel() - self._latest
        self._latest = level.ravel().copy()
