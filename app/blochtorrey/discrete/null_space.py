"""The constants that K leaves alone within closed walls, and the projection onto them.

Summed over a closed part of the domain, diffusion vanishes, so the mean of u there has a small
system of its own, with the time matrix alone. At long times that system's inverse is huge, and
would magnify any slip between the mean and the rest. So solvers take the means out, and put them
back at the end.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from blochtorrey.discrete.closed_parts import ClosedParts
from blochtorrey.discrete.diffusivity import at_levels
from blochtorrey.numerics.expansion import Expansion
from blochtorrey.parallel.layout import Layout


@dataclass(frozen=True)
class NullSpace:
    """On each closed part, K `right` = 0 and `left`ᵀ K = 0, with `left`ᵀ `right` = 1.

    Both are indexed [t, x, y, z], and a single level stands for all. `members` is indexed
    [point, part], and is 1 where a part holds a point. Every method but `spread` is collective.
    """

    layout: Layout
    members: np.ndarray | sparse.csr_array
    left: np.ndarray
    right: np.ndarray

    @classmethod
    def of_weights(cls, layout: Layout, parts: ClosedParts, weights: np.ndarray) -> "NullSpace":
        """For an operator that conserves, in each of the `parts`, the sum of u times `weights`."""
        numbers, is_closed = parts.numbers.ravel(), (parts.numbers >= 0)[None].astype(float)
        points = np.flatnonzero(numbers >= 0)
        members = sparse.csr_array(
            (np.ones(len(points)), (points, numbers[points])), (layout.size, parts.count)
        )
        weights = weights * is_closed
        # BLAS sums one part faster, and with less round-off.
        plain = cls(
            layout, members.toarray() if parts.count == 1 else members, is_closed, is_closed
        )
        totals = plain.spread(plain.means(weights))
        return cls(layout, plain.members, weights / np.where(totals > 0, totals, 1), is_closed)

    def transposed(self) -> "NullSpace":
        return NullSpace(self.layout, self.members, self.right, self.left)

    def means(self, levels: np.ndarray | Expansion) -> np.ndarray:
        """The multiple of `right` that the `levels` hold, indexed [level, part]."""
        if isinstance(levels, Expansion):
            offset = 0 if levels.offset is None else self.means(levels.offset)
            return np.asarray(levels.functions @ self.means(levels.fields) + offset)
        sums = np.empty((len(levels), self.members.shape[1]))
        for chunk in self.layout.level_chunks(len(levels)):
            weighted = at_levels(self.left, chunk) * levels[chunk]
            sums[chunk] = self.layout.by_level(weighted) @ self.members
        return self.layout.reduce(sums)

    def spread(self, means: np.ndarray, levels: slice = slice(None)) -> np.ndarray:
        """The values [t, x, y, z] that have those `means` at some `levels`, and nothing else."""
        values = (self.members @ means.T).T.reshape(len(means), *self.layout.shape)
        return values * at_levels(self.right, levels)

    def set_means(self, levels: np.ndarray, means: np.ndarray | float) -> np.ndarray:
        """Gives the `levels` those `means`, in place, and returns the ones that they had."""
        before = self.means(levels)
        change = means - before
        for chunk in self.layout.level_chunks(len(levels)):
            levels[chunk] += self.spread(change[chunk], chunk)
        return before
