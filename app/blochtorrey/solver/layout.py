"""The distribution of space-time arrays, and all the communication that follows from it.

A rank holds one box of interior points (or of modes) at every time level, indexed [t, x, y, z].
"""

import functools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from blochtorrey.numerics.chunks import Scratch, as_lines, spans
from blochtorrey.solver import partition
from blochtorrey.solver.runtime import MPI, logged

LineOperation = Callable[[np.ndarray, np.ndarray], None]  # on [before, whole axis, after] arrays


@dataclass(frozen=True)
class _AxisComms:
    line: Any  # the ranks that differ along this axis only
    parity: tuple[Any, Any]  # those of them with modes of each parity; null on the others


class Layout:
    def __init__(self, comm: Any, points: tuple[int, ...]) -> None:
        self.comm, self.points = comm, points
        self.parts = partition.process_grid(points, comm.size)
        self._edges = [partition.edges(n, p) for n, p in zip(points, self.parts, strict=True)]
        self.box = self.box_of(comm.rank)
        self.shape = tuple(part.stop - part.start for part in self.box)
        self.size = math.prod(self.shape)
        self.traffic: Counter[str] = Counter()
        self._axes = _axis_comms(comm, self.parts)
        self._scratch = Scratch()

    def box_of(self, rank: int) -> tuple[slice, ...]:
        place = np.unravel_index(rank, self.parts)
        return tuple(slice(e[i], e[i + 1]) for e, i in zip(self._edges, place, strict=True))

    def owners(self, flat_points: np.ndarray) -> np.ndarray:
        index = np.unravel_index(flat_points, self.points)
        place = [
            np.searchsorted(e, i, "right") - 1 for e, i in zip(self._edges, index, strict=True)
        ]
        return np.asarray(np.ravel_multi_index(place, self.parts))

    def level_chunks(self, count: int, lines: int = partition.LINES) -> Iterator[slice]:
        """Groups of levels, the same on every rank."""
        return spans(count, partition.levels_per_chunk(self.points, self.parts, lines))

    def along(self, axis: int, operation: LineOperation, x: np.ndarray, out: np.ndarray) -> None:
        """Applies an operation that needs whole lines along `axis`. Collective."""
        lines, target = as_lines(x, axis + 1), as_lines(out, axis + 1)
        comm, cuts = self._axes[axis].line, self._edges[axis]
        if comm.size == 1:
            operation(lines, target)
            return
        shared = 0 if lines.shape[0] >= lines.shape[2] else 2
        bounds = [lines.shape[shared] * i // comm.size for i in range(comm.size + 1)]
        shape = [lines.shape[0], self.points[axis], lines.shape[2]]
        shape[shared] = bounds[comm.rank + 1] - bounds[comm.rank]
        whole, result = self._scratch("whole", tuple(shape)), self._scratch("result", tuple(shape))
        self._exchange(comm, np.split(lines, bounds[1:-1], shared), np.split(whole, cuts[1:-1], 1))
        operation(whole, result)
        self._exchange(
            comm, np.split(result, cuts[1:-1], 1), np.split(target, bounds[1:-1], shared)
        )

    def _exchange(self, comm: Any, sent: list[np.ndarray], received: list[np.ndarray]) -> None:
        with logged("BTExchange"):
            received[comm.rank][...] = sent[comm.rank]
            outgoing, outgoing_counts, outgoing_parts = self._packed("outgoing", sent, comm.rank)
            incoming, incoming_counts, incoming_parts = self._packed(
                "incoming", received, comm.rank
            )
            for piece, packed in outgoing_parts:
                packed[...] = piece
            comm.Alltoallv([outgoing, outgoing_counts], [incoming, incoming_counts])
            for piece, packed in incoming_parts:
                piece[...] = packed
        self.traffic.update(exchanges=1, exchange_bytes=outgoing.nbytes)

    def _packed(
        self, name: str, pieces: list[np.ndarray], own: int
    ) -> tuple[np.ndarray, list[int], list[tuple[np.ndarray, np.ndarray]]]:
        """A buffer for the other ranks' pieces, their counts, and each piece's place in it."""
        counts = [0 if rank == own else piece.size for rank, piece in enumerate(pieces)]
        buffer = self._scratch(name, (sum(counts),))
        places = zip(pieces, np.split(buffer, np.cumsum(counts)[:-1]), strict=True)
        return buffer, counts, [(p, place.reshape(p.shape)) for p, place in places if place.size]

    def parities(self, axis: int) -> Iterator[tuple[int, slice, slice]]:
        """Each parity this rank takes part in, with its modes here and their place in it."""
        split, own = (self.points[axis] + 1) // 2, self.box[axis]
        for parity, (low, high) in enumerate(((0, split), (split, self.points[axis]))):
            if self._axes[axis].parity[parity] != MPI.COMM_NULL:
                first, last = (min(max(end, low), high) for end in (own.start, own.stop))
                here = max(first - own.start, 0)
                yield parity, slice(here, here + last - first), slice(first - low, last - low)

    def sum_over_parity(self, axis: int, parity: int, thin: np.ndarray) -> None:
        comm = self._axes[axis].parity[parity]
        if comm.size > 1:
            with logged("BTReduction"):
                comm.Allreduce(MPI.IN_PLACE, thin)
            self.traffic.update(reductions=1, reduction_bytes=thin.nbytes)

    def reduce(self, values: Any, operation: Any = MPI.SUM) -> np.ndarray:
        """A few numbers, combined over all ranks."""
        combined = np.array(values, dtype=float)
        self.comm.Allreduce(MPI.IN_PLACE, combined.reshape(-1), operation)
        return combined

    def norm(self, x: np.ndarray) -> float:
        return math.sqrt(self.reduce(np.vdot(x, x)))

    def largest(self, x: np.ndarray) -> float:
        """PETSc 3.18 can answer 0 for this norm of a vector on borrowed memory."""
        return float(self.reduce(np.abs(x).max(initial=0), MPI.MAX))

    def collect(self, x: np.ndarray, out: np.ndarray | None, everywhere: bool) -> None:
        """Puts every rank's box of the levels `x` into `out`, on all ranks or on rank 0 alone."""
        boxes = [(slice(None), *self.box_of(rank)) for rank in range(self.comm.size)]
        places = [] if out is None else [out[box] for box in boxes]
        counts = [place.size for place in places]
        buffer, x = np.empty(sum(counts)), np.ascontiguousarray(x)
        if everywhere:
            self.comm.Allgatherv(x, [buffer, counts])
        else:
            self.comm.Gatherv(x, None if out is None else [buffer, counts])
        for place, piece in zip(places, np.split(buffer, np.cumsum(counts)[:-1]), strict=False):
            place[...] = piece.reshape(place.shape)


def _free_comms(comm: Any, key: int, cache: dict[Any, list[_AxisComms]]) -> None:
    for axis in (axis for axes in cache.values() for axis in axes):
        for made in (axis.line, *axis.parity):
            if made != MPI.COMM_NULL:
                made.Free()


@functools.cache
def _cache_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=_free_comms)


def _axis_comms(comm: Any, parts: tuple[int, ...]) -> list[_AxisComms]:
    """MPI allows few communicators, so these are kept on `comm`, reused, and freed with it."""
    if comm.size == 1:
        return [_AxisComms(comm, (comm, comm))] * len(parts)
    if comm.Get_attr(_cache_key()) is None:
        comm.Set_attr(_cache_key(), {})
    cache = comm.Get_attr(_cache_key())
    if parts not in cache:
        place = [int(i) for i in np.unravel_index(comm.rank, parts)]
        cache[parts] = []
        for axis, (i, count) in enumerate(zip(place, parts, strict=True)):
            line = comm.Split(comm.rank - i * math.prod(parts[axis + 1 :]), i)
            even = line.Split(0 if 2 * i < count else MPI.UNDEFINED, i)
            odd = line.Split(0 if 2 * (i + 1) > count else MPI.UNDEFINED, i)
            cache[parts].append(_AxisComms(line, (even, odd)))
    return cache[parts]
