"""The low-rank part of G in the sine basis, along one axis."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from blochtorrey.numerics.chunks import CHUNK_ELEMENTS, Scratch, as_lines, spans
from blochtorrey.numerics.low_rank import FactorBlock
from blochtorrey.parallel.layout import Layout
from blochtorrey.parallel.partition import LINES

_SMALL_PRODUCT = 10**6  # multiplications; below this OpenBLAS doesn't copy its operands first


class _Parity:
    """U for this rank's `modes` of one parity, on arrays indexed [before, along, after]."""

    def __init__(self, parity: int | None, modes: slice, factor: np.ndarray) -> None:
        self.parity, self.modes, self.factor = parity, modes, factor
        self.transposed = np.ascontiguousarray(factor.T)  # each product is quickest with its own

    def project(self, lines: np.ndarray, projected: np.ndarray, is_last: bool) -> None:
        if not is_last:
            np.matmul(self.transposed, lines, out=projected)
            return
        projected[...] = 0
        for piece in self._pieces(projected):
            projected[:, :, 0] += lines[:, piece, 0] @ self.factor[piece]

    def expand(self, projected: np.ndarray, lines: np.ndarray, is_last: bool) -> None:
        if not is_last:
            np.matmul(self.factor, projected, out=lines)
            return
        for piece in self._pieces(projected):
            np.matmul(projected[:, :, 0], self.transposed[:, piece], out=lines[:, piece, 0])

    def _pieces(self, projected: np.ndarray) -> Iterator[slice]:
        return spans(len(self.factor), max(_SMALL_PRODUCT // max(projected.size, 1), 256))


class Coupling:
    """UUᵀ for each parity. `factor(parity, modes)` gives those rows of U."""

    def __init__(
        self,
        layout: Layout,
        axis: int,
        factor: Callable[[int, slice], np.ndarray],
        has_parities: bool,
    ) -> None:
        self._layout, self.axis = layout, axis
        if has_parities:
            self._parts = [
                _Parity(parity, here, factor(parity, among))
                for parity, here, among in layout.parities(axis)
            ]
        else:
            self._parts = [_Parity(None, slice(0, layout.shape[axis]), factor(0, layout.box[axis]))]
        self.is_local = layout.parts[axis] <= (2 if has_parities else 1)
        entries = sum(part.factor.size for part in self._parts)
        self.flops_per_element = 4 * entries / max(layout.shape[axis], 1)

    @property
    def local_parts(self) -> list[FactorBlock]:
        """All that the product needs, if it `is_local`."""
        return [
            (part.modes.start, part.modes.stop, len(part.transposed), part.factor, part.transposed)
            for part in self._parts
        ]

    def subtract_diagonal(self, values: np.ndarray) -> None:
        for part in self._parts:
            as_lines(values, self.axis + 1)[:, part.modes] -= (part.factor**2).sum(axis=1)[:, None]

    def multiply(self, x: np.ndarray, out: np.ndarray, scratch: Scratch, add: bool) -> None:
        """Sets `out` to UUᵀ x, or adds that to it. Only the small Uᵀx passes between ranks."""
        lines, target = as_lines(x, self.axis + 1), as_lines(out, self.axis + 1)
        is_last, tiles = self.axis + 2 == x.ndim, _tiles(lines.shape)
        projections = [
            scratch(f"projected {part.parity}", (len(lines), len(part.transposed), lines.shape[2]))
            for part in self._parts
        ]
        for tile in tiles:
            for part, projected in zip(self._parts, projections, strict=True):
                part.project(lines[tile][:, part.modes], projected[tile], is_last)
        for part, projected in zip(self._parts, projections, strict=True):
            self._layout.sum_over_parity(self.axis, part.parity, projected)
        for tile in tiles:
            term = scratch("term", target[tile].shape) if add else target[tile]
            for part, projected in zip(self._parts, projections, strict=True):
                part.expand(projected[tile], term[:, part.modes], is_last)
            if add:
                target[tile] += term


@functools.lru_cache
def _tiles(shape: tuple[int, int, int]) -> list[tuple[slice, slice, slice]]:
    """Cache-sized groups of whole lines; one level of a 3D grid is far larger than the cache."""
    before, length, after = shape
    count = max(CHUNK_ELEMENTS // max(length, 1), LINES)
    return [
        (rows, slice(None), columns)
        for rows in spans(before, count // max(after, 1))
        for columns in spans(after, count)
    ]
