"""The low-rank part of G in the sine basis, along one axis."""

from collections.abc import Callable

import numpy as np

from blochtorrey.numerics.chunks import Scratch, as_lines, spans
from blochtorrey.solver.layout import Layout

_SMALL_PRODUCT = 10**6  # multiplications; below this OpenBLAS doesn't copy its operands first


class Coupling:
    """UUᵀ for each parity. `factor(parity, modes)` gives those rows of U."""

    def __init__(
        self, layout: Layout, axis: int, factor: Callable[[int, slice], np.ndarray]
    ) -> None:
        self._layout, self._axis = layout, axis
        self._parts = []
        for parity, here, among in layout.parities(axis):
            thin = factor(parity, among)
            # Each product is quickest with its own contiguous copy.
            self._parts.append((parity, here, thin, np.ascontiguousarray(thin.T)))
        self.flops_per_element = (
            4 * sum(p[2].size for p in self._parts) / max(layout.shape[axis], 1)
        )

    def subtract_diagonal(self, values: np.ndarray) -> None:
        for _, here, factor, _ in self._parts:
            as_lines(values, self._axis + 1)[:, here] -= (factor**2).sum(axis=1)[:, None]

    def multiply(self, x: np.ndarray, out: np.ndarray, scratch: Scratch) -> None:
        """out = UUᵀ x for some levels. Only the thin array Uᵀx passes between ranks."""
        for parity, here, factor, transposed in self._parts:
            lines, terms = (as_lines(array, self._axis + 1)[:, here] for array in (x, out))
            thin = scratch("thin", (len(lines), factor.shape[1], lines.shape[2]))
            if self._axis + 2 < x.ndim:
                np.matmul(transposed, lines, out=thin)
                self._layout.sum_over_parity(self._axis, parity, thin)
                np.matmul(factor, thin, out=terms)
                continue
            rows, sums = lines[:, :, 0], thin[:, :, 0]
            pieces = list(spans(len(factor), max(_SMALL_PRODUCT // max(sums.size, 1), 256)))
            sums[...] = 0
            for piece in pieces:
                sums += rows[:, piece] @ factor[piece]
            self._layout.sum_over_parity(self._axis, parity, thin)
            for piece in pieces:
                np.matmul(sums, transposed[:, piece], out=terms[:, piece, 0])
