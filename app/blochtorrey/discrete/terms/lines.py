"""The entries of matrices that act along one axis of the grid."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from blochtorrey.discrete.axes.operator import Operator


def reached(operator: Operator, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs that G couples, as an index into `places` and another place on the axis."""
    size, reach = operator.size, operator.reach
    if operator.wraps:
        others = (places[:, None] + np.unique(np.arange(-reach, reach + 1) % size)) % size
    else:
        others = places[:, None] + np.arange(-reach, reach + 1)
    rows, moves = np.nonzero((others >= 0) & (others < size))
    return rows, others[rows, moves]


class LineRows:
    """The pattern of one axis's G, in the rows of some `points` of the whole grid.

    Its entries are listed by their `rows` (among those points), `columns` (among all), and the
    places `here` and `there` of both on the axis.
    """

    def __init__(
        self, operator: Operator, counts: tuple[int, ...], axis: int, points: range
    ) -> None:
        flat, stride = np.array(points, dtype=np.int64), math.prod(counts[axis + 1 :])
        places = flat // stride % counts[axis]
        self.rows, self.there = reached(operator, places)
        self.here = places[self.rows]
        self.columns = flat[self.rows] + (self.there - self.here) * stride
        self._shape = (len(flat), math.prod(counts))

    def matrix(self, values: np.ndarray) -> sparse.csr_array:
        """From `values` [entry, level], for all levels in the paper's ordering."""
        count = values.shape[1]
        rows, columns = (at[:, None] * count + np.arange(count) for at in (self.rows, self.columns))
        shape = (self._shape[0] * count, self._shape[1] * count)
        return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape)


# The values [entry, level] in the pattern for a slice of a rank's share of the points.
LineEntries = Callable[[LineRows, slice], np.ndarray]
