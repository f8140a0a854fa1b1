"""The time matrix as a recurrence over blocks of levels, so that it costs O(1) per level.

Block J of A x, less the diagonal's part, is  near_J [x_{J−1}; x_J] + recall_J s_J.  The memory
s_J = decay_J s_{J−1} + store_J x_{J−2} holds all older levels, as the amplitudes of a sum of
exponentials for the Caputo kernel. On uniform levels all blocks but the first few are the same.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blochtorrey.numerics.caputo import CaputoWeights
from blochtorrey.numerics.exponentials import FADED

BLOCK = 8  # as in sweep.h
_DISTINCT_UNIFORM_BLOCKS = 4


@dataclass(frozen=True, eq=False)
class Block:
    near: np.ndarray  # [BLOCK, 2 BLOCK]
    decay: np.ndarray  # [terms]
    store: np.ndarray  # [terms, BLOCK]
    recall: np.ndarray  # [BLOCK, terms]


@dataclass(frozen=True)
class Recurrence:
    """A backward one runs from the last level to the first; its blocks are in that order."""

    blocks: list[Block]
    is_backward: bool = False

    @cached_property
    def packed(self) -> tuple[np.ndarray, np.ndarray]:
        """For the compiled sweep: one table of numbers, and each block's offset and terms."""
        distinct = list(dict.fromkeys(self.blocks))
        records = [
            np.concatenate([b.near.T.ravel(), b.decay, b.store.ravel(), b.recall.T.ravel()])
            for b in distinct
        ]
        offsets = dict(zip(distinct, np.cumsum([0, *map(len, records)]), strict=False))
        index = np.array([(offsets[b], len(b.decay)) for b in self.blocks], dtype=np.int64)
        return np.concatenate(records), index

    def transposed(self) -> "Recurrence":
        """Aᵀ is lower triangular too once time is reversed, with store and recall exchanged."""
        blocks = [*self.blocks, *[_without_memory(np.zeros((BLOCK, 2 * BLOCK)))] * 3]
        neighbours = [tuple(blocks[j : j + 4]) for j in range(len(self.blocks))]
        made = {four: _adjoint(*four) for four in set(neighbours)}
        return Recurrence([made[four] for four in neighbours[::-1]], not self.is_backward)


def _without_memory(near: np.ndarray) -> Block:
    return Block(near, np.zeros(0), np.zeros((0, BLOCK)), np.zeros((BLOCK, 0)))


def _adjoint(own: Block, following: Block, reader: Block, later: Block) -> Block:
    own_part, next_part = own.near[:, BLOCK:], following.near[:, :BLOCK]
    near = np.hstack([next_part.T[::-1, ::-1], own_part.T[::-1, ::-1]])
    decay = np.zeros(len(reader.decay))
    decay[: len(later.decay)] = later.decay[: len(decay)]
    return Block(near, decay, reader.recall.T[:, ::-1], reader.store.T[::-1])


def recurrence(weights: CaputoWeights, levels: range) -> Recurrence:
    firsts = levels[::BLOCK]
    distinct = firsts[:_DISTINCT_UNIFORM_BLOCKS] if weights.is_uniform else firsts
    blocks: list[Block] = []
    for first in distinct:
        blocks.append(_block(weights, levels, first, len(blocks[-1].decay) if blocks else 0))
    return Recurrence(blocks + blocks[-1:] * (len(firsts) - len(distinct)))


def _block(weights: CaputoWeights, levels: range, first: int, held: int) -> Block:
    """The memory has `held` terms from the block before."""
    rows = np.arange(first, min(first + BLOCK, levels.stop))
    columns = np.arange(max(first - BLOCK, levels.start), rows[-1] + 1)
    near = np.zeros((BLOCK, 2 * BLOCK))
    if len(columns) > 1:
        entries = weights.block(rows, columns) * (columns < rows[:, None])
        near[: len(rows), columns - (first - BLOCK)] = entries
    if first - 2 * BLOCK < levels.start or weights.alpha == 1:
        return _without_memory(near)

    # The memory is taken at the last time that the stored levels' interpolants reach.
    t, reach = weights.times, first - BLOCK - 1 + weights.degree
    rates, amplitudes = weights.kernel_terms(BLOCK - 1)
    alive = np.searchsorted(rates, FADED / (t[first] - t[reach]))  # graded steps outgrow fast terms
    rates, amplitudes = rates[:alive], amplitudes[:alive]
    recall = np.zeros((BLOCK, alive))
    recall[: len(rows)] = amplitudes * np.exp(-np.outer(t[rows] - t[reach], rates))
    store = weights.moments(rates, reach, np.arange(first - 2 * BLOCK, first - BLOCK))
    decay = np.exp(-rates * (t[reach] - t[reach - BLOCK]))
    decay[held:] = 0  # terms that had faded come back when steps shrink, and must start afresh
    return Block(near, decay, store, recall)
