"""Diagonal terms: the base of any, and the reaction's in Newton's method."""

import math

import numpy as np
from scipy import sparse

from blochtorrey.discrete.diffusivity import at_levels
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.terms.term import Entries, Order, SpaceTerm
from blochtorrey.runtime.petsc import MPI


class Diagonal(SpaceTerm):
    """Multiplies each point by its own one of `values`, which are indexed [t, x, y, z]."""

    is_symmetric = is_local = takes_gradient = True

    def __init__(self, grid: Grid, values: np.ndarray) -> None:
        self._grid, self.values = grid, values
        self.is_constant_in_time = len(values) == 1

    def add_product(
        self, levels: slice, x: np.ndarray, out: np.ndarray, transpose: bool = False
    ) -> None:
        out += at_levels(self.values, levels) * x

    def diagonal(self) -> np.ndarray:
        return self.values

    def eigenvalue_bounds(self) -> tuple[float, float]:
        ends = [-self.values.min(initial=np.inf), self.values.max(initial=-np.inf)]
        minus_low, high = self._grid.layout.reduce(ends, MPI.MAX)
        return -float(minus_low), float(high)

    def entries(self, order: Order) -> Entries:
        values = order.by_point(self.values[: order.levels])
        total = math.prod(self._grid.layout.points) * order.levels

        def rows(part: slice) -> sparse.csr_array:
            own, first = values[part].ravel(), order.points[part].start * order.levels
            return sparse.diags_array(own, offsets=first, shape=(len(own), total), format="csr")

        return rows


class ReactionSlope(Diagonal):
    """−∂r/∂u on a window of so many `levels`. Its `values` change from one solve to the next.

    The preconditioner sees only their mean at each level, unless the term `is_stiff`: then they
    span many orders, on a single level.
    """

    def __init__(self, grid: Grid, levels: int, is_stiff: bool = False) -> None:
        super().__init__(grid, np.zeros((levels, *grid.layout.shape)))
        self.means, self.is_stiff = np.zeros(levels), is_stiff

    def update_means(self) -> None:
        """To be called, on all ranks, once `values` has been changed."""
        layout, count = self._grid.layout, np.count_nonzero(self._grid.geometry.active)
        totals = layout.reduce([count, *layout.by_level(self.values).sum(axis=1)])
        self.means = totals[1:] / max(totals[0], 1)
