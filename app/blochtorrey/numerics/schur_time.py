"""The small time matrix of a compressed system, which stands in for a `TimeMatrix`."""

import numpy as np

from blochtorrey.numerics.caputo import CaputoWeights
from blochtorrey.numerics.chunks import CHUNK_ELEMENTS, spans
from blochtorrey.numerics.time_matrix import BlockSolve


class SchurTimeMatrix:
    """A time matrix in real Schur form: upper triangular but for 2 × 2 blocks.

    The methods are those of `TimeMatrix`, on arrays indexed [function of time, column].
    """

    description = "compressed, in Schur form"

    def __init__(self, matrix: np.ndarray, weights: CaputoWeights) -> None:
        self._matrix, self.weights, self.size = matrix, weights, len(matrix)
        self.diagonal, self.flops_per_column = np.diag(matrix), 2 * matrix.size
        starts = [j for j in range(self.size) if j == 0 or matrix[j, j - 1] == 0]
        self._blocks = [slice(*ends) for ends in zip(starts, [*starts[1:], self.size], strict=True)]

    def dense(self) -> np.ndarray:
        return self._matrix

    def multiply(
        self,
        x: np.ndarray,
        out: np.ndarray,
        transpose: bool = False,
        shifts: np.ndarray | None = None,
        scale: np.ndarray | None = None,
        minus_out: bool = False,
    ) -> None:
        for tile in spans(x.shape[1], CHUNK_ELEMENTS // 2 // self.size):
            product = (self._matrix.T if transpose else self._matrix) @ x[:, tile]
            if shifts is not None:
                product += shifts[tile] * x[:, tile]
            if scale is not None:
                product *= scale[tile]
            out[:, tile] = product - out[:, tile] if minus_out else product

    def solve(
        self,
        x: np.ndarray,
        out: np.ndarray,
        transpose: bool,
        shifts: np.ndarray,
        scale: np.ndarray | None = None,
        extra: np.ndarray | float = 0.0,
    ) -> None:
        matrix = self._shifted(transpose, extra)
        for tile in spans(x.shape[1], max(CHUNK_ELEMENTS // self.size, 2048)):
            y, shift = x[:, tile] * (1.0 if scale is None else scale[tile]), shifts[tile]
            for rows, known in self._in_turn(transpose):
                rest = y[rows] - matrix[rows, known] @ y[known]
                if len(rest) == 1:
                    np.divide(rest, matrix[rows, rows] + shift, out=y[rows])
                    continue
                (a, b), (c, d) = matrix[rows, rows]
                first, second = a + shift, d + shift
                rest /= first * second - b * c
                y[rows] = second * rest[0] - b * rest[1], first * rest[1] - c * rest[0]
            out[:, tile] = y

    def substitute(
        self, x: np.ndarray, solve: BlockSolve, transpose: bool, extra: np.ndarray | float = 0.0
    ) -> None:
        matrix = self._shifted(transpose, extra)
        for rows, known in self._in_turn(transpose):
            x[rows] -= matrix[rows, known] @ x[known]
            solve(x[rows], matrix[rows, rows])

    def _shifted(self, transpose: bool, extra: np.ndarray | float) -> np.ndarray:
        """The matrix plus max(`extra`) I: a reaction is steady here, and I suits every basis."""
        return (self._matrix.T if transpose else self._matrix) + np.max(extra) * np.eye(self.size)

    def _in_turn(self, transpose: bool) -> list[tuple[slice, slice]]:
        """The order of back substitution: each block's rows, and the rows solved before them."""
        if transpose:
            return [(rows, slice(0, rows.start)) for rows in self._blocks]
        return [(rows, slice(rows.stop, self.size)) for rows in self._blocks[::-1]]
