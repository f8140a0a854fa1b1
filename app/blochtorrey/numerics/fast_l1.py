"""The history of the fast L1 formula, whose kernel is a sum of exponentials."""

import numpy as np
from scipy.special import exprel, rgamma

from blochtorrey.numerics.exponentials import exponential_sum


class FastL1History:
    """With equal steps, factor · D^α u(t_j) ≈ diagonal · u_j + known()."""

    def __init__(
        self, alpha: float, step: float, count: int, factor: float, initial: np.ndarray
    ) -> None:
        rates, weights = exponential_sum(alpha, 1, count)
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
