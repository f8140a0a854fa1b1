"""The entries of a matrix that acts along one axis of the grid, in the paper's numbering."""

import math

import numpy as np
from scipy import sparse

from blochtorrey.discrete.axes.axis import Axis


class LinePattern:
    """The pairs of points that lie within `reach` steps along an `axis`, in the rows of `points`.

    The grid has `counts` unknowns along its axes, of which this one has the index `number`. Pairs
    are listed by their `rows` (among `points`), their `columns` (among all points), and the places
    `here` and `there` of both on the axis.
    """

    def __init__(
        self, axis: Axis, number: int, counts: tuple[int, ...], reach: int, points: range
    ) -> None:
        flat = np.arange(points.start, points.stop, dtype=np.int64)
        stride, size, moves = (
            math.prod(counts[number:]) // axis.size,
            axis.size,
            np.arange(-reach, reach + 1),
        )
        places = flat // stride % size
        if axis.operator.wraps:
            moves = np.unique(moves % size)
        others = places[:, None] + moves
        if axis.operator.wraps:
            others %= size
        is_on_axis = (others >= 0) & (others < size)
        self.rows, self._moves = np.nonzero(is_on_axis)
        self.here, self.there = places[self.rows], others[is_on_axis]
        self.columns = points.start + self.rows + (self.there - self.here) * stride
        self._shape, self._size, self._steps = (len(flat), math.prod(counts)), size, moves

    def is_apart(self, step: int) -> np.ndarray:
        """Whether a pair's column lies `step` places after its row, around the axis."""
        return ((self._steps - step) % self._size == 0)[self._moves, None]

    def matrix(self, values: np.ndarray) -> sparse.csr_array:
        """The rows for all levels, from `values` indexed [pair, level]."""
        count = values.shape[1]
        rows, columns = (at[:, None] * count + np.arange(count) for at in (self.rows, self.columns))
        shape = (self._shape[0] * count, self._shape[1] * count)
        return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape)
