"""Sums of exponentials for a power: t^−p ≈ Σ w exp(−s t) on shortest ≤ t ≤ longest, 0 < p ≤ 2.

Both functions return the rates s, slowest first, and the weights w, which must not be changed.
"""

import functools
import math

import numpy as np
from scipy.special import rgamma

FADED = 38.0  # exp(−FADED) is below round-off
_STEP = 0.24
_TOLERANCE = 1e-13


def exponential_sum(power: float, shortest: float, longest: float) -> tuple[np.ndarray, np.ndarray]:
    """To a relative 1e-14, by the trapezoid rule for ∫ exp(−s t) s^(p−1) ds / Γ(p).

    The substitution s = exp(u − exp(−u)) / longest makes the slow end of the rule short.
    """
    u = np.arange(-math.log(FADED / power + 1) - 0.5, math.log(FADED * longest / shortest), _STEP)
    log_rates = u - np.exp(-u) - math.log(longest)
    return np.exp(log_rates), _STEP * (1 + np.exp(-u)) * np.exp(power * log_rates) * rgamma(power)


@functools.lru_cache(maxsize=64)  # a search or a fit asks again and again
def short_exponential_sum(
    power: float, shortest: float, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    """To a relative 1e-12 or so with half the terms, for longest / shortest up to about 1e7.

    The long sum is ‖v(t/2)‖² for v' = −diag(s) v. That system is projected on the few directions
    that v takes, which leaves an error of the order of the square of what is dropped.
    """
    rates, weights = exponential_sum(power, shortest, longest)
    times = np.geomspace(shortest / 2, longest, 8 * int(math.log(longest / shortest) + 4))
    states = np.sqrt(weights) * np.exp(-np.outer(times, rates))
    _, sizes, directions = np.linalg.svd(states / np.linalg.norm(states, axis=1)[:, None], False)
    directions = directions[sizes**2 > _TOLERANCE]
    rotation, roots, _ = np.linalg.svd(directions * np.sqrt(rates), False)
    amplitudes = rotation.T @ directions @ states[0]
    return roots[::-1] ** 2, (amplitudes**2 * np.exp(roots**2 * shortest))[::-1]
