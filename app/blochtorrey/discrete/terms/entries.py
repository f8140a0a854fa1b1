"""The entries of a matrix that acts along one axis of the grid, in the paper's numbering."""

import math

import numpy as np
from scipy import sparse

from blochtorrey.discrete.axes.axis import Axis


class LinePattern:
    """The pairs of points that lie within `reach` steps along an `axis`, in the rows of `points`.

    The grid has `counts` points along its axes, of which this one has the index `number`. Pairs are
    listed by their `rows` (among `points`), their `columns` (among all points), and the places
    `here` and `there` of both on the axis.
    """

    def __init__(
        self, axis: Axis, number: int, counts: tuple[int, ...], reach: int, points: range
    ) -> None:
        flat, stride = np.array(points, dtype=np.int64), math.prod(counts[number + 1 :])
        places, moves = flat // stride % axis.size, np.arange(-reach, reach + 1)
        if axis.operator.wraps:
            others = (places[:, None] + np.unique(moves % axis.size)) % axis.size
        else:
            others = places[:, None] + moves
        is_on_axis = (others >= 0) & (others < axis.size)
        self.rows, self.there = np.nonzero(is_on_axis)[0], others[is_on_axis]
        self.here = places[self.rows]
        self.columns = flat[self.rows] + (self.there - self.here) * stride
        self._shape, self._size = (len(flat), math.prod(counts)), axis.size

    def is_apart(self, step: int) -> np.ndarray:
        """Whether a pair's column lies `step` places after its row, around the axis."""
        return (self.there == (self.here + step) % self._size)[:, None]

    def matrix(self, values: np.ndarray) -> sparse.csr_array:
        """The rows for all levels, from `values` indexed [pair, level]."""
        count = values.shape[1]
        rows, columns = (at[:, None] * count + np.arange(count) for at in (self.rows, self.columns))
        shape = (self._shape[0] * count, self._shape[1] * count)
        return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape)
