"""The paper's ordering of the unknowns, time fastest and then z, y, x, in contiguous shares."""

import math

import numpy as np

from blochtorrey.numerics.chunks import CHUNK_ELEMENTS, spans
from blochtorrey.parallel.layout import Layout
from blochtorrey.runtime.petsc import MPI


class NaturalOrder:
    """Moves `levels` time levels between that ordering and the layout's boxes."""

    def __init__(self, layout: Layout, levels: int) -> None:
        self._layout, self.levels = layout, levels
        comm, total = layout.comm, math.prod(layout.points)
        self._is_slab = math.prod(layout.parts[1:]) == 1  # then a box is a contiguous share
        if self._is_slab:
            plane = math.prod(layout.points[1:])
            self.points = range(layout.box[0].start * plane, layout.box[0].stop * plane)
            return
        self.points = range(total * comm.rank // comm.size, total * (comm.rank + 1) // comm.size)
        owners = layout.owners(np.arange(self.points.start, self.points.stop))
        self._by_owner = np.argsort(owners, kind="stable")
        self._share_counts = np.bincount(owners, minlength=comm.size).tolist()
        self._box_counts = comm.alltoall(self._share_counts)

    def by_point(self, values: np.ndarray) -> np.ndarray:
        """`values`, which broadcast to the boxes, as [point, level] for this rank's share."""
        share = np.empty((len(self.points), self.levels))
        self.from_box(np.broadcast_to(values, (self.levels, *self._layout.shape)), share)
        return share

    def from_box(self, box: np.ndarray, out: np.ndarray) -> None:
        """Copies [level, x, y, z] in `box` to this rank's [point, level] in `out`. Collective."""
        by_level, by_point = self._views(box, out)
        if self._is_slab:
            _transpose(by_level, by_point)
            return
        outgoing = np.ascontiguousarray(by_level.T)
        by_point[self._by_owner] = self._exchange(outgoing, self._box_counts, self._share_counts)

    def to_box(self, share: np.ndarray, out: np.ndarray) -> None:
        """The inverse of `from_box`. Collective."""
        by_level, by_point = self._views(out, share)
        if not self._is_slab:
            by_point = self._exchange(
                by_point[self._by_owner], self._share_counts, self._box_counts
            )
        _transpose(by_point, by_level)

    def _views(self, box: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (
            box.reshape(self.levels, self._layout.size),
            share.reshape(len(self.points), self.levels),
        )

    def _exchange(self, outgoing: np.ndarray, sent: list[int], received: list[int]) -> np.ndarray:
        incoming = np.empty((sum(received), self.levels))
        history = MPI.DOUBLE.Create_contiguous(self.levels).Commit()
        self._layout.comm.Alltoallv([outgoing, sent, history], [incoming, received, history])
        history.Free()
        return incoming


def _transpose(source: np.ndarray, out: np.ndarray) -> None:
    if source.shape[0] < source.shape[1]:
        source, out = source.T, out.T
    for part in spans(len(source), max(CHUNK_ELEMENTS // 2 // max(source.shape[1], 1), 64)):
        out[:, part] = source[part].T
