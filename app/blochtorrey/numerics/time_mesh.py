"""Time levels: uniform, or graded towards t = 0."""

import math

import numpy as np

_SMALLEST_FIRST_STEP = 1e-100  # of the final time; keeps t^(-1-α) and its square finite


def start_steps(alpha: float, nt: int) -> int:
    """How many L1 steps to the first of `nt` uniform levels keep the order at 3 − α."""
    return math.ceil(nt ** (1 / (2 - alpha)) - 1e-9)


def default_grading(alpha: float) -> float:
    """The exponent that gives order 3 − α for a solution that starts like t^α."""
    return (3 - alpha) / max(alpha, 0.05)


def graded_levels(nt: int, grading: float) -> np.ndarray:
    """Levels from 0 to 1 in proportion to (j + K)^r − K^r, for the grading r ≥ 1.

    The L2 formula is unstable when a step is many times the one before it. The offset K bounds
    that ratio by about exp(r/K), and grows further if the first step would underflow.
    """
    offset = max(4.0, 0.5 * grading, nt * _SMALLEST_FIRST_STEP ** (1 / grading))
    while grading * math.log1p(nt / offset) > -math.log(_SMALLEST_FIRST_STEP):
        offset *= 1.1
    levels = np.expm1(grading * np.log1p(np.arange(nt + 1) / offset))
    return levels / levels[-1]
