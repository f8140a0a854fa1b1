"""Time levels: uniform, or graded towards t = 0 and again after each break."""

import itertools
import math

import numpy as np
from scipy import special

SMALLEST_STEP = 1e-11  # of the time at which it begins; round-off would blur a shorter one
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


def segmented_levels(
    nt: int, edges: np.ndarray, gradings: np.ndarray, scales: np.ndarray, starts_at_rest: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Levels from 0 to 1, graded anew from each of `edges`, and the indices of those on the edges.

    Each segment has an exponent in `gradings` and a time scale in `scales`. Beyond that scale its
    levels are geometric, so a segment that is many scales long still resolves its start. Each gets
    two steps at least, and the first no more if the solution `starts_at_rest`.
    """
    lengths = np.diff(edges)
    spreads = np.log(np.maximum(lengths / scales, 1)) / gradings
    # Errors add up over the geometric levels, so those count double.
    needs = gradings * (2 / special.exprel(-spreads) - 1) + 0.5 * gradings.min() * lengths
    if starts_at_rest:
        needs[0] = 0
    shares = np.cumsum(np.append(0, needs)) / needs.sum()
    on_edges = 2 * np.arange(len(edges)) + np.round(shares * (nt - 2 * len(lengths))).astype(int)
    levels = np.empty(nt + 1)
    for i, (first, last) in enumerate(itertools.pairwise(on_edges)):
        smallest = max(SMALLEST_STEP * edges[i], _SMALLEST_FIRST_STEP) / lengths[i]
        unit = _stretched_levels(last - first, gradings[i], spreads[i], smallest)
        levels[first : last + 1] = edges[i] + lengths[i] * unit
    levels[on_edges] = edges
    return levels, on_edges


def _stretched_levels(count: int, grading: float, spread: float, smallest: float) -> np.ndarray:
    """Levels from 0 to 1 in proportion to g(j + K) − g(K), with g(j) = (exp(a j) − 1)^r.

    As the `spread`, a (count + K), tends to 0, these become the `graded_levels`.
    """
    offset = max(4.0, 0.7 * grading)
    while True:
        j = np.arange(count + 1) + offset
        rate = min(spread / j[-1], 0.5 / grading)  # more would make the L2 formula unstable
        logs = grading * np.log(j * special.exprel(rate * j))
        levels = np.exp(logs - logs[-1]) * -np.expm1(logs[0] - logs)
        if levels[1] >= smallest * levels[-1] or offset > 1e3 * count * grading:
            return levels / levels[-1]
        offset *= 1.1
