"""An example of a new term. The suite registers it, and solves with it."""

import numpy as np

from blochtorrey.discrete.terms.added import AddedTerm
from blochtorrey.discrete.terms.entries import LinePattern
from blochtorrey.model.fields import Field

SPEED = 0.9


class Drift(AddedTerm):
    """v ∂u/∂x by upwind differences, in a box. Unless x is periodic, nothing drifts in."""

    is_local = True

    def __init__(self, diffusion, data, instants):
        super().__init__(diffusion, data, instants)
        self._grid, axis = diffusion.grid, diffusion.grid.axes[0]
        self._rate = self.fields(data)[0].constant * self._grid.mesh.scale / axis.spacing

    @classmethod
    def fields(cls, data):
        return [Field("velocity", SPEED, (), {})]  # a real term reads a key of its own from `data`

    def add_product(self, levels, x, out, transpose=False):
        out += self._rate * (x - self._grid.beside(0, int(transpose), x))

    def diagonal(self):
        return np.array(self._rate)

    def eigenvalue_bounds(self):
        return 0.0, 2 * self._rate

    def entries(self, order):
        grid = self._grid

        def rows(part):
            at = LinePattern(grid.axes[0], 0, grid.layout.points, 1, order.points[part])
            is_upwind = at.is_apart(-1) & (grid.axes[0].faces[0].wraps | (at.here > 0)[:, None])
            return at.matrix(
                self._rate * (at.is_apart(0) - 1.0 * is_upwind) * np.ones(order.levels)
            )

        return rows
