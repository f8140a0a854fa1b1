"""Examples of new terms, a diagonal one and another. The suite registers them."""

from dataclasses import dataclass

import numpy as np

from blochtorrey import Problem
from blochtorrey.discrete.diffusivity import at_levels
from blochtorrey.discrete.terms.added_term import AddedTerm
from blochtorrey.discrete.terms.diagonal import Diagonal
from blochtorrey.discrete.terms.entries import LinePattern
from blochtorrey.model.problem import coefficient
from blochtorrey.runtime.petsc import shared_errors


@dataclass(frozen=True, kw_only=True, eq=False)
class Extended(Problem):
    """The lines that the two terms would add to `Problem` itself."""

    absorption: object = coefficient()
    velocity: object = coefficient()


def sampled(field, grid, instants):
    """Indexed [t, x, y, z], and multiplied by the equation's scale."""
    at = instants if field.varies_in_time else instants[:1]
    with shared_errors(grid.layout.comm):
        return grid.mesh.scale * grid.sample(field, at) * np.ones((len(at), *grid.layout.shape))


class Absorption(Diagonal, AddedTerm):
    """σ u."""

    key = "absorption"

    def __init__(self, diffusion, data, instants):
        grid = diffusion.grid
        super().__init__(grid, sampled(data.coefficients[self.key], grid, instants))


class Drift(AddedTerm):
    """v ∂u/∂x in a box, upwind for v > 0. Unless x is periodic, nothing drifts in."""

    key, is_local = "velocity", True

    def __init__(self, diffusion, data, instants):
        super().__init__(diffusion, data, instants)
        self._grid = grid = diffusion.grid
        self._rates = sampled(data.coefficients[self.key], grid, instants) / grid.axes[0].spacing

    def add_product(self, levels, x, out, transpose=False):
        rates = at_levels(self._rates, levels)
        if transpose:
            out += rates * x - self._grid.beside(0, 1, rates * x)
        else:
            out += rates * (x - self._grid.beside(0, 0, x))

    def diagonal(self):
        return self._rates

    def eigenvalue_bounds(self):
        return 0.0, 2 * self._grid.layout.largest(self._rates)

    def entries(self, order):
        grid, rates = self._grid, order.by_point(self._rates[: order.levels])

        def rows(part):
            at = LinePattern(grid.axes[0], 0, grid.layout.points, 1, order.points[part])
            is_upwind = at.is_apart(-1) & (grid.axes[0].faces[0].wraps | (at.here > 0)[:, None])
            return at.matrix(rates[part][at.rows] * (at.is_apart(0) - 1.0 * is_upwind))

        return rows
