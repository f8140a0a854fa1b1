"""The history term of the Caputo derivative: what solved levels add to the rows of later ones.

The latest levels are stored in full. Older ones are compressed into the memory, the amplitudes of a
sum of exponentials for the kernel, so storage is bounded. Arrays are indexed [level, point].
"""

import math
from functools import cached_property

import numpy as np

from blochtorrey.numerics.caputo import CaputoWeights
from blochtorrey.numerics.chunks import CHUNK_ELEMENTS, spans
from blochtorrey.numerics.exponentials import FADED
from blochtorrey.numerics.time_blocks import BLOCK

MOST_RECENT = 2 * BLOCK
_GAP = BLOCK - 1  # steps from the memory's time to the first row that reads it
# Terms that have decayed by less than this since t = 0 share one amplitude. They weigh as little,
# so the error is its square.
_UNDECAYED = 1e-7
_LEVELS_AT_ONCE = 128


def memory_terms(alpha: float, nt: int, grading: float) -> int:
    """About the most exponentials that the memory holds, for estimates of storage."""
    if alpha == 1:
        return 0
    if grading == 1:
        return math.ceil(3.6 * math.log(nt) + 2)
    return math.ceil(4.2 * min(7 + grading * math.log(1 + nt / 8), 18 + math.log(nt)))


class History:
    """The history of a march through `levels`, which follow the `known` levels 0, 1, …."""

    def __init__(self, weights: CaputoWeights, levels: range, known: np.ndarray) -> None:
        self.weights, self.levels, self._known = weights, levels, len(known)
        self.next = self._oldest = levels.start  # levels from _oldest to next are stored in full
        self._whole = np.empty((len(known) + min(MOST_RECENT, len(levels)), known.shape[1]))
        self._whole[: len(known)] = known
        self._memory = np.zeros((0, known.shape[1]))
        self._memory_of_one = np.zeros(0)  # what it would hold if every level were 1
        self._alive = range(0)
        self._ahead: tuple[range, np.ndarray, np.ndarray] | None = None

    @cached_property
    def kernel_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """The exponentials' rates and amplitudes. Set them first to make ranks or runs agree."""
        if self.weights.alpha == 1 or len(self.levels) <= MOST_RECENT:
            return np.zeros(0), np.zeros(0)
        return self.weights.kernel_terms(_GAP)

    def level(self, number: int) -> np.ndarray:
        """The values of the level `number`, which must be a known one or among the last eight."""
        assert number < self._known or self._oldest <= number < self.next
        return self._whole[number if number < self._known else self._known + number - self._oldest]

    def right_hand_side(self, count: int, offset: np.ndarray | None, out: np.ndarray) -> None:
        """Sets `out` to minus the history term of the next `count` rows, for u − `offset`."""
        whole = self._whole[: self._known + self.next - self._oldest]
        memory = self._memory[: len(self._alive)]
        near, recall = self._coefficients(range(self.next, self.next + count))
        of_one = (recall @ self._memory_of_one)[:, None]
        for tile in self._tiles(len(whole) + len(memory)):
            recent = whole[:, tile] if offset is None else whole[:, tile] - offset[tile]
            np.matmul(near[:, : len(whole)], recent, out=out[:, tile])
            if len(memory):
                out[:, tile] += recall @ memory[:, tile]
            if len(memory) and offset is not None:
                out[:, tile] -= of_one * offset[tile]

    def record(self, values: np.ndarray) -> None:
        """Appends the solved levels from `next` on. The march's last level is never needed."""
        recent = self._whole[self._known : self._known + self.next - self._oldest]
        self.next += len(values)
        if self.next - self._oldest > MOST_RECENT:
            spare = self.next - self._oldest - BLOCK
            from_values = max(spare - len(recent), 0)
            for old in (recent[:spare], values[:from_values]):
                for part in spans(len(old), _LEVELS_AT_ONCE):
                    self._fold(old[part])
            recent, values = recent[spare:], values[from_values:]
            self._whole[self._known : self._known + len(recent)] = recent
        start = self._known + len(recent)
        self._whole[start : start + len(values)] = values

    def state(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """All that `restore` needs: arrays that every rank shares, and arrays by point."""
        rates, amplitudes = self.kernel_terms
        shared = {
            "counts": np.array([self._oldest, self.next, self._alive.start, self._alive.stop]),
            "rates": rates,
            "amplitudes": amplitudes,
            "memory_of_one": self._memory_of_one,
        }
        whole = self._whole[: self._known + self.next - self._oldest]
        return shared, {"whole": whole, "memory": self._memory[: len(self._alive)]}

    def restore(self, shared: dict[str, np.ndarray], by_point: dict[str, np.ndarray]) -> None:
        self._oldest, self.next, *alive = shared["counts"].tolist()
        self.kernel_terms = shared["rates"], shared["amplitudes"]
        self._alive, self._memory_of_one = range(*alive), shared["memory_of_one"]
        self._whole[: len(by_point["whole"])] = by_point["whole"]
        self._memory, self._ahead = by_point["memory"], None

    @property
    def _reach(self) -> int:
        """The level at which the memory is evaluated: the last that its interpolants reach."""
        return self._oldest - 1 + self.weights.degree

    def _coefficients(self, rows: range) -> tuple[np.ndarray, np.ndarray]:
        """Minus the weights in `rows` of the levels stored in full, and of the memory's terms.

        They are computed some rows ahead, since one row costs as much as several.
        """
        whole = self._known + rows.start - self._oldest
        if not self._ahead or rows.stop > self._ahead[0].stop or whole > self._ahead[1].shape[1]:
            ahead = range(rows.start, min(max(rows.stop, rows.start + BLOCK), self.levels.stop))
            numbers, t = np.arange(ahead.start, ahead.stop), self.weights.times
            last = ahead.stop if len(rows) < BLOCK else rows.start
            columns = np.append(np.arange(self._known), np.arange(self._oldest, last))
            recall = np.zeros((len(ahead), len(self._alive)))
            if self._alive:
                rates, amplitudes = (part[: self._alive.stop] for part in self.kernel_terms)
                terms = amplitudes * np.exp(-np.outer(t[numbers] - t[self._reach], rates))
                recall[...] = terms[:, self._alive.start :]
                recall[:, 0] += terms[:, : self._alive.start].sum(axis=1)
            near = self.weights.block(numbers, columns) if len(columns) else recall[:, :0]
            self._ahead = ahead, -near, -recall
        ahead, near, recall = self._ahead
        part = slice(rows.start - ahead.start, rows.stop - ahead.start)
        return near[part], recall[part]

    def _fold(self, values: np.ndarray) -> None:
        """Compresses the oldest levels stored in full, `values`, into the memory."""
        t, rates = self.weights.times, self.kernel_terms[0]
        before, earlier, first = self._reach, self._alive, self._oldest
        self._oldest, self._ahead = first + len(values), None
        if not len(rates):
            return
        lows, highs = self._alive_terms
        self._alive = alive = range(lows[self._reach], highs[self._reach])
        terms = np.arange(alive.start, alive.stop)
        store = self.weights.moments(rates[terms], self._reach, np.arange(first, self._oldest))
        decay = np.exp(-rates[terms] * (t[self._reach] - t[before])) * (terms < earlier.stop)
        source = np.maximum(np.minimum(terms, earlier.stop - 1) - earlier.start, 0)
        of_one = self._memory_of_one[source] if earlier else 0
        self._memory_of_one = decay * of_one + store.sum(axis=1)
        old = self._memory
        if len(old) < len(alive):
            self._memory = np.zeros(((highs - lows).max(), old.shape[1]))
        for tile in self._tiles(len(alive) + len(values)):
            folded = store @ values[:, tile]
            if earlier:
                folded += decay[:, None] * old[source, tile]
            self._memory[: len(alive), tile] = folded

    @cached_property
    def _alive_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """For each level, the range of exponentials that a memory evaluated there needs.

        Slower ones have hardly decayed and share its first amplitude; faster ones are below
        round-off.
        """
        t, rates = self.weights.times, self.kernel_terms[0]
        with np.errstate(divide="ignore"):
            lows = np.searchsorted(rates, _UNDECAYED / t[:-_GAP]) - 1
        highs = np.searchsorted(rates, FADED / (t[_GAP:] - t[:-_GAP]))
        return np.clip(lows, 0, highs - 1), highs

    def _tiles(self, rows: int) -> list[slice]:
        return list(spans(self._whole.shape[1], max(CHUNK_ELEMENTS // max(rows, 1), 256)))
