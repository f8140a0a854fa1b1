"""The time matrix as a recurrence over blocks of levels, so that it costs O(1) per level.

Block J of A x, less the diagonal's part, is  near_J [x_{J−1}; x_J] + recall_J s_J.  The memory
s_J = decay_J s_{J−1} + store_J x_{J−2} holds all older levels, as the amplitudes of a sum of
exponentials for the Caputo kernel. On uniform levels all blocks but the first few are the same.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blochtorrey.numerics.caputo import CaputoWeights
from blochtorrey.numerics.chunks import spans
from blochtorrey.numerics.exponentials import FADED

BLOCK = 8  # as in sweep.h
_DISTINCT_UNIFORM_BLOCKS = 4
_BLOCKS_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Block:
    """The recurrence's matrices for one block of levels, named as in the module's formula."""

    near: np.ndarray  # [BLOCK, 2 BLOCK]
    decay: np.ndarray  # [terms]
    store: np.ndarray  # [terms, BLOCK]
    recall: np.ndarray  # [BLOCK, terms]


@dataclass(frozen=True)
class Recurrence:
    """The blocks in the order of the sweep. A backward one runs from the last level down."""

    blocks: list[Block]
    is_backward: bool = False

    @cached_property
    def packed(self) -> tuple[np.ndarray, np.ndarray]:
        """The form that the compiled sweep reads: one table, and each block's offset and terms."""
        distinct = list(dict.fromkeys(self.blocks))
        records = [
            np.concatenate([b.near.T.ravel(), b.decay, b.store.ravel(), b.recall.T.ravel()])
            for b in distinct
        ]
        offsets = dict(zip(distinct, np.cumsum([0, *map(len, records)]), strict=False))
        index = np.array([(offsets[b], len(b.decay)) for b in self.blocks], dtype=np.int64)
        return np.concatenate(records), index

    def transposed(self) -> "Recurrence":
        """The recurrence for Aᵀ, which runs in reverse with `store` and `recall` exchanged."""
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
    """The forward recurrence for the rows and columns `levels` of the Caputo `weights`."""
    firsts = np.array(levels[::BLOCK])
    distinct = firsts[:_DISTINCT_UNIFORM_BLOCKS] if weights.is_uniform else firsts
    blocks: list[Block] = []
    for part in spans(len(distinct), _BLOCKS_AT_ONCE):
        blocks += _blocks(weights, levels, distinct[part], len(blocks[-1].decay) if blocks else 0)
    return Recurrence(blocks + blocks[-1:] * (len(firsts) - len(distinct)))


def _blocks(weights: CaputoWeights, levels: range, firsts: np.ndarray, held: int) -> list[Block]:
    """The blocks that begin at the levels `firsts`. The block before has `held` memory terms."""
    if len(levels) == 1:
        return [_without_memory(np.zeros((BLOCK, 2 * BLOCK)))]
    rows = firsts[:, None] + np.arange(BLOCK)
    is_row, rows = (rows < levels.stop)[..., None], np.minimum(rows, levels.stop - 1)
    columns = firsts[:, None, None] + np.arange(-BLOCK, BLOCK)
    is_entry = is_row & (columns >= levels.start) & (columns < rows[..., None])
    nears = weights.bands(rows, firsts - BLOCK, 2 * BLOCK) * is_entry
    early = len(firsts) if weights.alpha == 1 else np.searchsorted(firsts, levels.start + 2 * BLOCK)
    blocks = [_without_memory(near) for near in nears[:early]]
    if early == len(firsts):
        return blocks

    # The memory is taken at the last time that the stored levels' interpolants reach.
    t, firsts = weights.times, firsts[early:]
    reach = firsts - BLOCK - 1 + weights.degree
    rates, amplitudes = weights.kernel_terms(BLOCK - 1)
    alive = np.searchsorted(rates, FADED / (t[firsts] - t[reach]))  # long steps outgrow fast terms
    rates, amplitudes = rates[: alive.max()], amplitudes[: alive.max()]
    ages = (t[rows[early:]] - t[reach, None])[..., None]
    recalls = amplitudes * np.exp(-ages * rates) * is_row[early:]
    stores = weights.band_moments(rates, reach, firsts - 2 * BLOCK, BLOCK)
    # Terms that had faded come back when steps shrink, and must start afresh.
    was_alive = np.arange(len(rates)) < np.append(held, alive[:-1])[:, None]
    decays = np.exp(-np.outer(t[reach] - t[reach - BLOCK], rates)) * was_alive
    parts = zip(nears[early:], decays, stores, recalls, alive, strict=True)
    return blocks + [Block(near, d[:n], s[:n], r[:, :n]) for near, d, s, r, n in parts]
