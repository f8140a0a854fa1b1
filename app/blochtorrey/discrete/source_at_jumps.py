"""The share of a source that a cell's average spills across a jump in a conservative κ.

Heat that is made in a conductor stays there. Left with the first point of an insulator, it would
raise that point by about the jump's ratio over nx². So that point keeps the source's value at its
own place, and the rest of its average goes to its neighbour in the conductor.
"""

import numpy as np

from blochtorrey.discrete.grid import Grid

_JUMP = 4  # κ's ratio between neighbours


class Spill:
    """Moves a source's excess out of the low side of the jumps in `kappa`. Collective.

    `kappa` is indexed [t, x, y, z].
    """

    def __init__(self, grid: Grid, kappa: np.ndarray) -> None:
        self._grid, self._moves = grid, {}
        own = best = kappa * (grid.geometry.volumes > 0)
        # The neighbour may lie diagonally, so a move along an axis looks ahead to the later ones.
        for axis in reversed(range(len(grid.axes))):
            below, above = (grid.beside(axis, side, best) * (own > 0) for side in (0, 1))
            goes = np.maximum(below, above) > _JUMP * best
            is_tie = np.isclose(below, above, atol=0)
            down = goes * np.where(is_tie, 0.5, below > above)
            is_open = [grid.beside(axis, side, own) > 0 for side in (0, 1)]
            self._moves[axis] = down * is_open[0], (goes - down) * is_open[1]
            best = np.maximum(best, np.maximum(below, above))
        self.is_low = best > _JUMP * own

    def change(self, excess: np.ndarray) -> np.ndarray:
        """What to add to a source whose averages exceed its values at the points by `excess`."""
        grid, volumes = self._grid, self._grid.geometry.volumes
        spilt = np.where(self.is_low & np.isfinite(excess), excess * volumes, 0.0)
        moved = spilt
        for axis in range(len(grid.axes)):
            down, up = (moved * share for share in self._moves[axis])
            arrived = grid.layout.rolled(axis, down, -1) + grid.layout.rolled(axis, up, 1)
            moved = moved - down - up + arrived
        return (moved - spilt) / np.where(volumes > 0, volumes, 1)
