"""A diagonal that changes between solves: minus the reaction's slope, in Newton's method."""

import math

import numpy as np
from scipy import sparse

from blochtorrey.discrete.terms import Entries
from blochtorrey.parallel.layout import Layout
from blochtorrey.parallel.natural import NaturalOrder


class DiagonalTerm:
    """The preconditioner sees only its mean at each level, unless it `is_stiff`: then it spans
    many orders, on a single level."""

    def __init__(self, layout: Layout, levels: int, is_stiff: bool = False) -> None:
        self._layout, self.is_stiff = layout, is_stiff
        self.values = np.zeros((levels, *layout.shape))
        self.means = np.zeros(levels)

    def update_means(self) -> None:
        """To be called, on all ranks, once `values` has been changed."""
        sums = self._layout.by_level(self.values).sum(axis=1)
        self.means = self._layout.reduce(sums) / math.prod(self._layout.points)

    def add_product(
        self, chunk: slice, x: np.ndarray, out: np.ndarray, transpose: bool = False
    ) -> None:
        out += self.values[chunk] * x

    def diagonal(self) -> np.ndarray:
        return self.values

    def entries(self, order: NaturalOrder) -> Entries:
        values, total = order.by_point(self.values), math.prod(self._layout.points) * order.levels

        def rows(part: slice) -> sparse.csr_array:
            own, first = values[part].ravel(), order.points[part].start * order.levels
            return sparse.diags_array(own, offsets=first, shape=(len(own), total), format="csr")

        return rows
