"""A diagonal that changes between solves: minus the reaction's slope, in Newton's method."""

import math

import numpy as np
from scipy import sparse

from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.terms import Entries
from blochtorrey.parallel.natural import NaturalOrder


class DiagonalTerm:
    """The preconditioner sees only its mean at each level, unless it `is_stiff`: then it spans
    many orders, on a single level."""

    def __init__(self, grid: Grid, levels: int, is_stiff: bool = False) -> None:
        self._layout, self._cells, self.is_stiff = grid.layout, grid.cells, is_stiff
        self.values = np.zeros((levels, *grid.layout.shape))
        self.means = np.zeros(levels)

    def update_means(self) -> None:
        """To be called, on all ranks, once `values` has been changed."""
        sums = self._layout.by_level(self.values).sum(axis=1)
        count = self._layout.size if self._cells is None else self._cells.counted.sum()
        totals = self._layout.reduce([count, *sums])
        self.means = totals[1:] / max(totals[0], 1)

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
