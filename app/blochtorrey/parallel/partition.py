"""How the grid is cut into one box per rank. Arithmetic only, so it serves dry runs too."""

import functools
import math
from collections.abc import Iterator, Sequence

from blochtorrey.numerics.chunks import CHUNK_ELEMENTS

LINES = 32
_TYPICAL_RANK = 20  # of G's coupling in the sine basis, for one parity


def edges(points: int, parts: int) -> list[int]:
    """The `parts` + 1 indices at which an axis of `points` is cut between ranks.

    Modes are listed by parity, and G doesn't couple the two parities, so the middle cut falls
    between them: two parts then iterate without exchanging anything.
    """
    even, odd = (points + 1) // 2, points // 2
    return [
        even * 2 * i // parts if 2 * i <= parts else even + odd * (2 * i - parts) // parts
        for i in range(parts + 1)
    ]


def largest_box(points: Sequence[int], parts: Sequence[int]) -> tuple[int, ...]:
    cuts = [edges(n, p) for n, p in zip(points, parts, strict=True)]
    return tuple(max(high - low for low, high in zip(c, c[1:], strict=False)) for c in cuts)


@functools.lru_cache
def levels_per_chunk(points: tuple[int, ...], parts: tuple[int, ...], lines: int = LINES) -> int:
    """How many levels to process at once.

    They fit the cache, but have enough `lines` of a long axis to keep matrix products efficient.
    """
    box = largest_box(points, parts)
    return max(min(max(lines * max(box), CHUNK_ELEMENTS), 16 * CHUNK_ELEMENTS) // math.prod(box), 1)


def process_grid(points: Sequence[int], ranks: int) -> tuple[int, ...]:
    """Ranks per axis, for the least work and traffic on the busiest rank."""

    def cost(parts: tuple[int, ...]) -> float:
        box = largest_box(points, parts)
        traffic = sum(_TYPICAL_RANK / n for n, p in zip(box, parts, strict=True) if p > 2)
        return math.prod(box) * (1 + traffic + 0.02 * sum(p > 1 for p in parts))

    return min(_factorizations(ranks, len(points)), key=cost)


def _factorizations(number: int, count: int) -> Iterator[tuple[int, ...]]:
    if count == 1:
        yield (number,)
        return
    for first in range(number, 0, -1):
        if number % first == 0:
            for rest in _factorizations(number // first, count - 1):
                yield (first, *rest)
