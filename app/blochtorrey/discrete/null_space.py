"""The constant that K leaves alone between closed walls, and the projection onto it.

Summed over the domain, diffusion vanishes there, so the mean of u has a small system of its own,
with the time matrix alone. At long times that system's inverse is huge, and would magnify any slip
between the mean and the rest. So solvers take the mean out, and put it back at the end.
"""

from dataclasses import dataclass

import numpy as np

from blochtorrey.discrete.diffusivity import at_levels
from blochtorrey.numerics.expansion import Expansion, weighted_sums
from blochtorrey.parallel.layout import Layout


@dataclass(frozen=True)
class NullSpace:
    """K `right` = 0 and `left`ᵀ K = 0, with `left`ᵀ `right` = 1. Every method is collective.

    Both are indexed [t, x, y, z], and a single level stands for all.
    """

    layout: Layout
    left: np.ndarray
    right: np.ndarray

    @classmethod
    def of_weights(cls, layout: Layout, weights: np.ndarray) -> "NullSpace":
        """For an operator that conserves the sum of u times `weights`, which are 0 outside."""
        weights = weights * np.ones((1, *layout.shape))
        totals = layout.reduce(layout.by_level(weights).sum(axis=1))
        left = weights / layout.per_level(np.where(totals > 0, totals, 1))
        return cls(layout, left, (weights > 0).astype(float))

    def transposed(self) -> "NullSpace":
        return NullSpace(self.layout, self.right, self.left)

    def means(self, levels: np.ndarray | Expansion) -> np.ndarray:
        """The multiple of `right` that each of the `levels` holds."""
        if len(self.left) == 1:
            return self.layout.reduce(weighted_sums(levels, self.left))
        return self.layout.reduce(self.layout.by_level(self.left * levels[:]).sum(axis=1))

    def set_means(self, levels: np.ndarray, means: np.ndarray | float) -> np.ndarray:
        """Gives the `levels` those `means`, in place, and returns the ones that they had."""
        before = self.means(levels)
        change = self.layout.per_level(means - before)
        for chunk in self.layout.level_chunks(len(levels)):
            levels[chunk] += change[chunk] * at_levels(self.right, chunk)
        return before
