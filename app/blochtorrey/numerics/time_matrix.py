"""The lower-triangular time matrix, applied to many columns (points or modes) at once.

It is halved again and again into small triangles on the diagonal and the rectangles between them.
Large rectangles are kept as low-rank factors, so a product or a solve costs O(m log m) per column,
nearly all of it in matrix products. On uniform levels equal pieces are stored once.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blochtorrey.numerics.caputo import CaputoWeights
from blochtorrey.numerics.chunks import CHUNK_ELEMENTS, Scratch, spans
from blochtorrey.numerics.low_rank import cross_factors

_PRODUCT_TRIANGLE = 32
_SOLVE_TRIANGLE = 8
_COLUMNS = 1024


@dataclass(frozen=True)
class _Piece:
    rows: slice
    columns: slice
    factors: tuple[np.ndarray, ...]  # their product is the piece

    @property
    def is_triangle(self) -> bool:
        return self.rows == self.columns

    def transposed(self) -> "_Piece":
        return _Piece(self.columns, self.rows, tuple(factor.T for factor in self.factors[::-1]))


class TimeMatrix:
    """The rows and columns of `weights` for the unknown `levels`."""

    def __init__(self, weights: CaputoWeights, levels: range) -> None:
        self.weights, self.levels, self.size = weights, levels, len(levels)
        self._factors: dict[tuple[int, ...], tuple[np.ndarray, ...]] = {}
        self._scratch = Scratch()

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self.weights.diagonal(self._indices(slice(0, self.size)))

    def dense(self) -> np.ndarray:
        every = self._indices(slice(0, self.size))
        return self.weights.block(every, every)

    def multiply(self, x: np.ndarray, out: np.ndarray, transpose: bool = False) -> None:
        """out = A x, for arrays indexed [level, column]."""
        pieces = _oriented(self._product_pieces, transpose)
        for columns in spans(x.shape[1], _COLUMNS):
            source, target = x[:, columns], out[:, columns]
            for piece in pieces:
                if piece.is_triangle:
                    np.matmul(piece.factors[0], source[piece.rows], out=target[piece.rows])
            for piece in pieces:
                if not piece.is_triangle:
                    self._accumulate(np.add, piece, source, target)

    @cached_property
    def flops_per_column(self) -> int:
        return 2 * sum(factor.size for piece in self._product_pieces for factor in piece.factors)

    def solve(
        self, x: np.ndarray, shifts: np.ndarray, extra: np.ndarray, transpose: bool = False
    ) -> None:
        """Overwrites column k of `x` with (A + diag(extra) + shifts[k] I)⁻¹ times it."""
        pieces = _oriented(self._solve_pieces, transpose)
        diagonal = (self.diagonal + extra).tolist()
        for columns in spans(x.shape[1], _COLUMNS):
            part = x[:, columns]
            substitute = _Substitution(diagonal, shifts[columns], transpose)
            for piece in pieces:
                if piece.is_triangle:
                    substitute(piece, part[piece.rows])
                else:
                    self._accumulate(np.subtract, piece, part, part)

    def march(self, x: np.ndarray) -> Iterator[int]:
        """Time stepping in place. Yields j once x[j] has lost the terms of earlier levels;
        the caller then overwrites x[j] with the solution there."""
        for piece in self._solve_pieces:
            if not piece.is_triangle:
                for columns in spans(x.shape[1], _COLUMNS):
                    self._accumulate(np.subtract, piece, x[:, columns], x[:, columns])
                continue
            rows = x[piece.rows]
            for j, row in enumerate(piece.factors[0]):
                rows[j] = row[: j + 1] @ rows[: j + 1]
                yield piece.rows.start + j

    def _accumulate(
        self, combine: Callable[..., object], piece: _Piece, x: np.ndarray, out: np.ndarray
    ) -> None:
        source, target, left = x[piece.columns], out[piece.rows], piece.factors[0]
        if len(piece.factors) == 2:
            thin = self._scratch("thin", (left.shape[1], x.shape[1]))
            source = np.matmul(piece.factors[1], source, out=thin)
        step = CHUNK_ELEMENTS // 2 // x.shape[1]
        for first in range(0, len(left), step):
            rows = target[first : first + step]
            term = np.matmul(left[first : first + step], source, self._scratch("term", rows.shape))
            combine(rows, term, out=rows)

    @cached_property
    def _product_pieces(self) -> list[_Piece]:
        return list(self._split(0, self.size, _PRODUCT_TRIANGLE, for_solve=False))

    @cached_property
    def _solve_pieces(self) -> list[_Piece]:
        return list(self._split(0, self.size, _SOLVE_TRIANGLE, for_solve=True))

    def _split(self, start: int, stop: int, smallest: int, for_solve: bool) -> Iterator[_Piece]:
        """The pieces in the order that forward substitution meets them."""
        if stop - start <= smallest:
            yield self._piece(slice(start, stop), slice(start, stop), for_solve)
            return
        middle = start + 2 ** ((stop - start - 1).bit_length() - 1)
        yield from self._split(start, middle, smallest, for_solve)
        yield self._piece(slice(middle, stop), slice(start, middle), for_solve=False)
        yield from self._split(middle, stop, smallest, for_solve)

    def _piece(self, rows: slice, columns: slice, for_solve: bool) -> _Piece:
        place = min(columns.start, 1) if self.weights.is_uniform else columns.start
        key = (place, rows.start - columns.start, rows.stop - rows.start, for_solve)
        if key not in self._factors:
            row_levels, column_levels = self._indices(rows), self._indices(columns)
            # Graded pieces are all different, so compressing small ones costs more than it saves.
            if len(row_levels) > (48 if self.weights.is_uniform else 128):
                self._factors[key] = cross_factors(self.weights.block, row_levels, column_levels)
            else:
                block = self.weights.block(row_levels, column_levels)
                # Row j of I − strict part gives level j's right-hand side in one product.
                self._factors[key] = (
                    np.eye(len(block)) - np.tril(block, -1) if for_solve else block,
                )
        return _Piece(rows, columns, self._factors[key])

    def _indices(self, part: slice) -> np.ndarray:
        return np.arange(part.start, part.stop) + self.levels.start


def _oriented(pieces: list[_Piece], transpose: bool) -> list[_Piece]:
    return [piece.transposed() for piece in pieces[::-1]] if transpose else pieces


class _Substitution:
    """Substitution through one triangle after another, for one group of columns."""

    def __init__(self, diagonal: list[float], shifts: np.ndarray, backward: bool) -> None:
        self._diagonal, self._shifts, self._backward = diagonal, shifts, backward
        self._sum = np.empty_like(shifts)
        self._pivot, self._inverse = np.nan, shifts

    def __call__(self, triangle: _Piece, rows: np.ndarray) -> None:
        matrix, first = triangle.factors[0], triangle.rows.start
        order = range(len(rows))
        for j in reversed(order) if self._backward else order:
            if self._diagonal[first + j] != self._pivot:
                self._pivot = self._diagonal[first + j]
                self._inverse = 1 / (self._pivot + self._shifts)
            known = slice(j, None) if self._backward else slice(j + 1)
            np.matmul(matrix[j, known], rows[known], self._sum)
            np.multiply(self._sum, self._inverse, rows[j])
