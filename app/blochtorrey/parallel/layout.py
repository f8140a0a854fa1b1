"""The distribution of space-time arrays, and all the communication that follows from it.

A rank holds one box of interior points (or of modes) at every time level, indexed [t, x, y, z].
"""

import functools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence, Sized
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from blochtorrey.numerics.chunks import Scratch, as_lines, spans
from blochtorrey.parallel import partition
from blochtorrey.runtime.petsc import MPI, Comm, logged

LineOperation = Callable[[np.ndarray, np.ndarray], None]  # may get one array as both


@dataclass(frozen=True)
class _AxisComms:
    line: Comm  # the ranks that differ along this axis only
    parity: tuple[Comm, Comm]  # those of them with modes of each parity; null on the others


class _Pieces:
    """A contiguous array cut along one index, with a piece for each rank."""

    def __init__(self, array: np.ndarray, axis: int, cuts: list[int]) -> None:
        self._array = array
        self._pieces = [array[(slice(None),) * axis + (slice(*ends),)] for ends in pairwise(cuts)]
        self._is_in_order = math.prod(array.shape[:axis]) == 1
        self.counts = [piece.size for piece in self._pieces]

    def buffer(self, scratch: Scratch, name: str) -> tuple[np.ndarray, list[tuple[Any, Any]]]:
        """A buffer with the pieces end to end, and the (piece, slot) pairs to copy to or from it.

        If the pieces are in that order already, it is the array itself and there are no pairs.
        """
        if self._is_in_order:
            return self._array, []
        buffer = scratch(name, (self._array.size,), self._array.dtype)
        places = zip(self._pieces, pairwise(accumulate(self.counts, initial=0)), strict=True)
        return buffer, [(p, buffer[slice(*ends)].reshape(p.shape)) for p, ends in places]


class Layout:
    """A grid of `points` cut into one box per rank of `comm`, with `parts` ranks per axis.

    Along an axis, each point may have several `copies` side by side. `points`, `box` and `shape`
    then count them all, and lines run through one copy.
    """

    def __init__(
        self,
        comm: Comm,
        points: tuple[int, ...],
        parts: tuple[int, ...] = (),
        copies: tuple[int, ...] = (),
    ) -> None:
        self.comm, self._lengths, self.copies = comm, points, copies or (1,) * len(points)
        self.points = tuple(n * count for n, count in zip(points, self.copies, strict=True))
        self.parts = parts or partition.process_grid(points, comm.size)
        self._cuts = [partition.edges(n, p) for n, p in zip(points, self.parts, strict=True)]
        self._edges = [[n * cut for cut in c] for n, c in zip(self.copies, self._cuts, strict=True)]
        self.box = self.box_of(comm.rank)
        self.shape = tuple(part.stop - part.start for part in self.box)
        self.size = math.prod(self.shape)
        self.traffic: Counter[str] = Counter()
        self._axes = _axis_comms(comm, self.parts)
        self._scratch = Scratch()

    def between(self, before: int, after: int) -> "Layout":
        """The same boxes, with an axis more at each end that is never cut."""
        points = (before, *self._lengths, after)
        return Layout(self.comm, points, (1, *self.parts, 1), (1, *self.copies, 1))

    def copy_of(self, number: int) -> slice:
        """The points of one copy along the first axis."""
        return slice(number, None, self.copies[0])

    def box_of(self, rank: int) -> tuple[slice, ...]:
        place = np.unravel_index(rank, self.parts)
        return tuple(slice(e[i], e[i + 1]) for e, i in zip(self._edges, place, strict=True))

    def owners(self, flat_points: np.ndarray) -> np.ndarray:
        """The rank that holds each point, given by its flat index in the whole grid."""
        index = np.unravel_index(flat_points, self.points)
        place = [
            np.searchsorted(e, i, "right") - 1 for e, i in zip(self._edges, index, strict=True)
        ]
        return np.asarray(np.ravel_multi_index(place, self.parts))

    def by_level(self, x: np.ndarray) -> np.ndarray:
        """`x` reshaped to [level, point of this rank's box]."""
        return x.reshape(len(x), self.size)

    def per_level(self, values: np.ndarray) -> np.ndarray:
        """One value per level, shaped to broadcast."""
        return values.reshape(-1, *(1,) * len(self.shape))

    def level_chunks(self, count: int, lines: int = partition.LINES) -> Iterator[slice]:
        """Cache-sized slices of `count` levels, the same on every rank."""
        return spans(count, partition.levels_per_chunk(self.points, self.parts, lines))

    def along(self, axis: int, operation: LineOperation, x: np.ndarray, out: np.ndarray) -> None:
        """Applies an operation that needs whole lines along `axis`. Collective."""
        before, length, after = as_lines(x, axis + 1).shape
        length, after = length // self.copies[axis], after * self.copies[axis]
        lines, target = x.reshape(before, length, after), out.reshape(before, length, after)
        comm, cuts = self._axes[axis].line, self._cuts[axis]
        if comm.size == 1:
            operation(lines, target)
            return
        # Sharing out the first index, where that is fair, leaves less to pack.
        shared = 0 if before >= after or before % comm.size == 0 else 2
        bounds = [lines.shape[shared] * i // comm.size for i in range(comm.size + 1)]
        shape = [before, self._lengths[axis], after]
        shape[shared] = bounds[comm.rank + 1] - bounds[comm.rank]
        whole = self._scratch("whole", tuple(shape), x.dtype)
        self._exchange(comm, _Pieces(lines, shared, bounds), _Pieces(whole, 1, cuts))
        operation(whole, whole)
        self._exchange(comm, _Pieces(whole, 1, cuts), _Pieces(target, shared, bounds))

    def rolled(self, axis: int, x: np.ndarray, step: int) -> np.ndarray:
        """As np.roll of whole lines along `axis`, by a `step` of 1 or −1. Collective."""
        count = self.copies[axis]
        out = np.roll(x, step * count, axis - len(self.shape))
        comm, cuts = self._axes[axis].line, self._edges[axis]
        holders = [rank for rank in range(comm.size) if cuts[rank] < cuts[rank + 1]]
        if len(holders) > 1 and comm.rank in holders:
            first = slice(count) if step > 0 else slice(-count, None)
            plane = np.moveaxis(out, axis - len(self.shape), 0)[first]
            own, passed = holders.index(comm.rank), plane.copy()
            ahead, behind = (holders[(own + move) % len(holders)] for move in (step, -step))
            with logged("BTExchange"):
                comm.Sendrecv_replace(passed, ahead, source=behind)
            plane[...] = passed
        return out

    def _exchange(self, comm: Comm, sent: _Pieces, received: _Pieces) -> None:
        with logged("BTExchange"):
            outgoing, packing = sent.buffer(self._scratch, "outgoing")
            incoming, unpacking = received.buffer(self._scratch, "incoming")
            for piece, packed in packing:
                packed[...] = piece
            comm.Alltoallv([outgoing, sent.counts], [incoming, received.counts])
            for piece, packed in unpacking:
                piece[...] = packed
        self.traffic.update(exchanges=1)

    def parities(self, axis: int) -> Iterator[tuple[int, slice, slice]]:
        """Yields each parity of mode that this rank shares in along `axis`, with two slices.

        They give the rank's modes of that parity within its box, and among all modes of the parity.
        """
        split, own = (self.points[axis] + 1) // 2, self.box[axis]
        for parity, (low, high) in enumerate(((0, split), (split, self.points[axis]))):
            if self._axes[axis].parity[parity] != MPI.COMM_NULL:
                first, last = (min(max(end, low), high) for end in (own.start, own.stop))
                here = max(first - own.start, 0)
                yield parity, slice(here, here + last - first), slice(first - low, last - low)

    def sum_over_parity(self, axis: int, parity: int | None, values: np.ndarray) -> None:
        """Sums `values` in place over the ranks along `axis` that have modes of one `parity`.

        If `parity` is None, the sum is over all ranks along the axis.
        """
        comm = self._axes[axis].line if parity is None else self._axes[axis].parity[parity]
        if comm.size > 1:
            with logged("BTReduction"):
                comm.Allreduce(MPI.IN_PLACE, values)
            self.traffic.update(reductions=1, reduction_bytes=values.nbytes)

    def reduce(self, values: Any, operation: Any = MPI.SUM) -> np.ndarray:
        """Combines a few numbers over all ranks by an MPI `operation`. Collective."""
        combined = np.array(values, dtype=float)
        self.comm.Allreduce(MPI.IN_PLACE, combined.reshape(-1), operation)
        return combined

    def norm(self, x: np.ndarray) -> float:
        """The 2-norm of a distributed array. Collective."""
        return math.sqrt(self.reduce(np.vdot(x, x)))

    def anywhere(self, condition: Any) -> bool:
        """Whether `condition` holds on some rank."""
        return bool(self.comm.allreduce(bool(condition), MPI.LOR))

    def largest(self, x: np.ndarray) -> float:
        """The maximum norm of a distributed array. Collective.

        PETSc's is not used, since 3.18 can answer 0 for a vector on borrowed memory.
        """
        return float(self.reduce(np.abs(x).max(initial=0), MPI.MAX))

    def collect(self, x: np.ndarray, out: np.ndarray | None, everywhere: bool) -> None:
        """Gathers every rank's box of the levels `x` into `out`, on all ranks or on rank 0."""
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

    def whole(self, x: np.ndarray) -> np.ndarray:
        """The levels `x` on the whole grid, as a new array on every rank."""
        out = np.empty((len(x), *self.points))
        self.collect(x, out, everywhere=True)
        return out

    def own(self, whole: np.ndarray) -> np.ndarray:
        """This rank's box of levels on the whole grid."""
        return np.ascontiguousarray(whole[(slice(None), *self.box)])

    def spread(self, whole: np.ndarray | None, out: np.ndarray) -> None:
        """Scatters the levels that rank 0 has in `whole`: each rank gets its box in `out`."""
        sent = None
        if whole is not None:
            pieces = [whole[(slice(None), *self.box_of(rank))] for rank in range(self.comm.size)]
            sent = [np.concatenate([p.ravel() for p in pieces]), [p.size for p in pieces]]
        self.comm.Scatterv(sent, out)


def interleaved(copies: Sequence[np.ndarray], axes: Sized) -> np.ndarray:
    """The arrays of some `copies` of a grid with these `axes`, as one. It is new unless there is
    just one copy."""
    if len(copies) == 1:
        return copies[0]
    x = -len(axes)
    both = np.stack(np.broadcast_arrays(*copies), axis=x)
    *before, length, count = both.shape[: both.ndim + x + 1]
    return both.reshape(*before, length * count, *both.shape[both.ndim + x + 1 :])


def _free_comms(comm: Comm, key: int, cache: dict[Any, list[_AxisComms]]) -> None:
    for axis in (axis for axes in cache.values() for axis in axes):
        for made in (axis.line, *axis.parity):
            if made != MPI.COMM_NULL:
                made.Free()


@functools.cache
def _cache_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=_free_comms)


def _axis_comms(comm: Comm, parts: tuple[int, ...]) -> list[_AxisComms]:
    """Each axis's communicators. MPI allows few, so they are cached on `comm` and freed with it."""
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
