"""Values between time levels, by a polynomial through the nearest few."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Stencil:
    """The levels and weights that interpolate to one time."""

    levels: np.ndarray
    weights: np.ndarray
    is_centred: bool = False  # it has two levels on each side

    def apply(self, values: np.ndarray) -> np.ndarray:
        """The interpolated value, limited against overshoot. `values` is [stencil's level, ...]."""
        u = np.tensordot(self.weights, values, 1)
        if not self.is_centred:
            return u
        # Where u comes to a sudden halt, a cubic would overshoot. A smooth extremum is left alone.
        a, b, c, d = values
        margin = np.minimum(np.abs(a - b), np.abs(c - d))
        return np.clip(u, np.minimum(b, c) - margin, np.maximum(b, c) + margin)


def stencil(
    times: np.ndarray, wanted: float, power: float, size: int = 4, breaks: Sequence[float] = ()
) -> Stencil:
    """The Lagrange stencil of `size` levels among the increasing `times`, for the time `wanted`.

    It is a polynomial in (t − t_b)^`power`, where t_b is 0 or the latest of the `breaks`, and it
    spans no break. Four levels give order 4, which is above the scheme's 3 − α.
    """
    after = min(int(np.searchsorted(times, wanted)), len(times) - 1)
    for level in (after, max(after - 1, 0)):
        if abs(times[level] - wanted) <= 1e-13 * wanted:
            return Stencil(np.array([level]), np.ones(1))
    segment = int(np.searchsorted(breaks, wanted))
    start = breaks[segment - 1] if segment else 0.0
    end = breaks[segment] if segment < len(breaks) else np.inf
    low, high = int(np.searchsorted(times, start)), int(np.searchsorted(times, end, "right"))
    if not low < after < high:  # there are no snapshots on the breaks
        start, low, high = 0.0, 0, len(times)
    if power == 1 and after - low > 1 and high - low > size:
        low += 1  # a solution is seldom smooth in t at its very start
    first = max(min(after - size // 2, high - size), low)
    levels = np.arange(first, min(first + size, high))
    nodes, point = (times[levels] - start) ** power, (wanted - start) ** power
    others = [np.delete(nodes, i) for i in range(len(nodes))]
    weights = [np.prod((point - z) / (node - z)) for node, z in zip(nodes, others, strict=True)]
    return Stencil(levels, np.array(weights), len(levels) == 4 and levels[2] == after)
