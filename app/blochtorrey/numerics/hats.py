"""Hat functions along one axis, which distribute mass between its points onto them."""

from dataclasses import dataclass

import numpy as np


def reaches(low: float, high: float, positions: np.ndarray | float) -> np.ndarray:
    """Whether each position lies in [`low`, `high`], to within round-off."""
    slack = 1e-14 * max(abs(low), abs(high))
    return np.asarray((low - slack <= positions) & (positions <= high + slack))


@dataclass(frozen=True, eq=False)
class Hats:
    """The hat functions of an axis's `points`. Cell j lies between points j and j + 1.

    Each hat falls linearly to 0 at its neighbours, which conserves mass and first moment. Beside a
    face it falls as the power that gives it the same area as the others. On fitted points that
    power is β/2, which is also how the effect of a mass fades towards the face. In the half cell
    beside a face that is not Dirichlet the power is 0, so the nearest point takes all.
    """

    points: np.ndarray  # faces included
    spacing: float
    wraps: bool = False

    def at(self, positions: np.ndarray, part: slice) -> np.ndarray:
        """The density [position, point] on the points `part` of a unit mass at each position."""
        length = self.points[-1] - self.points[0]
        is_in_box = reaches(self.points[0], self.points[-1], positions)[:, None]
        if self.wraps:
            apart = np.abs(self.points[part] - positions[:, None])
            shares = 1 - np.minimum(apart, np.abs(length - apart)) / self.spacing
            return np.maximum(shares, 0) * is_in_box / self.spacing
        cells, fractions = self.locate(positions)
        upper = self._upper(cells, np.clip(fractions, 0, 1))[:, None]
        offsets = np.arange(part.start, part.stop) - cells[:, None]
        return (upper * (offsets == 1) + (1 - upper) * (offsets == 0)) * is_in_box / self.spacing

    def locate(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each position, and the position within it as a fraction from 0 to 1."""
        cells = np.searchsorted(self.points[1:-1], positions, side="right")
        return cells, (positions - self.points[cells]) / self.widths(cells)

    def widths(self, cells: np.ndarray) -> np.ndarray:
        return self.points[cells + 1] - self.points[cells]

    def over(self, cells: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Linear fits to a cell's two hats, over the pieces from the fraction `start` to `stop`.

        Each has the hat's mean over the piece. The result is their values at the ends, divided by
        the spacing, as [lower or upper point, start or stop, piece].
        """
        first, last = self._upper(cells, start), self._upper(cells, stop)
        is_low, is_high = cells == 0, cells == len(self.points) - 2
        rise = np.where(is_low, stop * last - start * first, 0.0)
        rise = np.where(is_high, (1 - start) * (1 - first) - (1 - stop) * (1 - last), rise)
        by_face = rise / (self._power(cells) + 1) / (stop - start)
        middle = (first + last) / 2
        lift = np.select([is_low, is_high], [by_face - middle, 1 - by_face - middle])
        upper = np.array([first, last]) + lift
        return np.array([1 - upper, upper]) / self.spacing

    def _power(self, cells: np.ndarray) -> np.ndarray:
        power = 2 * self.widths(cells) / self.spacing - 1
        return np.where(power < 1e-3, 0.0, power)

    def _upper(self, cells: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """The hat of each cell's upper point, at `fractions` of the cell."""
        shares = fractions.copy()
        is_low, is_high = cells == 0, cells == len(self.points) - 2
        shares[is_low] = fractions[is_low] ** self._power(cells[is_low])
        shares[is_high] = 1 - (1 - fractions[is_high]) ** self._power(cells[is_high])
        return shares
