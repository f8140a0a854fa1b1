"""A rank's access to a few points of the grid, whichever ranks hold them."""

import math

import numpy as np
from scipy import sparse

from blochtorrey.parallel.layout import Layout
from blochtorrey.runtime.petsc import logged


class Ghosts:
    """The points of `layout` that have the flat indices `points` in the whole grid.

    Those may have any shape, and may repeat. Making it is collective, and so is every method.
    """

    def __init__(self, layout: Layout, points: np.ndarray) -> None:
        self._layout, self._shape, comm = layout, points.shape, layout.comm
        owners = layout.owners(flat := points.ravel())
        order = np.argsort(owners, kind="stable")
        self._order, self._places = order, np.argsort(order)
        self._asked = np.bincount(owners, minlength=comm.size)
        wanted = comm.alltoall(np.split(flat[order], np.cumsum(self._asked)[:-1]))
        self._served = np.array([len(each) for each in wanted])
        index = np.unravel_index(np.concatenate(wanted), layout.points)
        self._own = np.zeros(len(index[0]), int)
        for along, part in zip(index, layout.box, strict=True):
            self._own = self._own * (part.stop - part.start) + along - part.start
        targets, rows = np.unique(self._own, return_inverse=True)
        self._targets = np.unravel_index(targets, layout.shape) if layout.size else ()
        entries = np.ones(len(rows)), (rows, np.arange(len(rows)))
        self._sums = sparse.csr_array(entries, (len(targets), len(rows)))

    def read(self, x: np.ndarray) -> np.ndarray:
        """`x`, which is indexed [t, x, y, z], at the points. The result's last index is t."""
        levels = self._layout.by_level(np.broadcast_to(x, (len(x), *self._layout.shape)))
        values = self._exchange(levels.take(self._own, axis=1).T, self._served, self._asked)
        return values[self._places].reshape(*self._shape, len(x))

    def add(self, values: np.ndarray, out: np.ndarray) -> None:
        """Adds `values`, which are indexed as `read` gives them, to `out` at the points."""
        rows = values.reshape(math.prod(self._shape), values.shape[-1])[self._order]
        sums = self._sums @ self._exchange(rows, self._asked, self._served)
        if len(sums):
            out[(slice(None), *self._targets)] += sums.T

    def _exchange(self, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        if self._layout.comm.size == 1:
            return rows
        width = rows.shape[1]
        incoming = np.empty((received.sum(), width), rows.dtype)
        with logged("BTExchange"):
            outgoing = [np.ascontiguousarray(rows), sent * width]
            self._layout.comm.Alltoallv(outgoing, [incoming, received * width])
        return incoming
