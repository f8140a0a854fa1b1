"""The lower-triangular time matrix A, applied to many columns (points or modes) at once.

Arrays are contiguous and indexed [level, column]. The work is done by the compiled sweep, or by
the same recurrence in NumPy where the package was installed without a C compiler.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from blochtorrey.numerics.caputo import CaputoWeights
from blochtorrey.numerics.chunks import spans
from blochtorrey.numerics.time_blocks import BLOCK, Recurrence, recurrence

try:
    from blochtorrey.numerics._sweep import sweep

    VECTOR_WIDTH = 8  # at most; the processor may allow less
except ImportError:
    VECTOR_WIDTH = 0

_COLUMNS = 2048
_NOTHING = np.zeros(0)

# Overwrites some levels with their solution, given A's square block among them.
BlockSolve = Callable[[np.ndarray, np.ndarray], None]


def kernel_name() -> str:
    return "compiled" if VECTOR_WIDTH else "NumPy"


class TimeMatrix:
    """The time matrix A: the rows and columns of the Caputo `weights` for the unknown `levels`."""

    def __init__(self, weights: CaputoWeights, levels: range) -> None:
        self.weights, self.levels, self.size = weights, levels, len(levels)

    @property
    def description(self) -> str:
        return f"{kernel_name()} sweep"

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self.weights.diagonal(np.arange(self.levels.start, self.levels.stop))

    @cached_property
    def flops_per_column(self) -> int:
        return sum(BLOCK * (3 * BLOCK + 4 * len(b.decay)) for b in self._forward.blocks)

    @cached_property
    def _forward(self) -> Recurrence:
        return recurrence(self.weights, self.levels)

    @cached_property
    def _backward(self) -> Recurrence:
        return self._forward.transposed()

    def dense(self) -> np.ndarray:
        return self.weights.block(np.array(self.levels), np.array(self.levels))

    def multiply(
        self,
        x: np.ndarray,
        out: np.ndarray,
        transpose: bool = False,
        shifts: np.ndarray | None = None,
        scale: np.ndarray | None = None,
        minus_out: bool = False,
    ) -> None:
        """Sets column k of `out` to scale[k] (A + shifts[k] I) x[:, k]. `out` may be `x`.

        With `minus_out`, the old content of `out` is subtracted from that.
        """
        shifts = np.zeros(x.shape[1]) if shifts is None else shifts
        self._sweep(
            x, out, self.diagonal, shifts, scale, transpose, False, out if minus_out else None
        )

    def solve(
        self,
        x: np.ndarray,
        out: np.ndarray,
        transpose: bool,
        shifts: np.ndarray,
        scale: np.ndarray | None = None,
        extra: np.ndarray | float = 0.0,
    ) -> None:
        """Sets column k of `out` to scale[k] (A + diag(extra) + shifts[k] I)⁻¹ x[:, k].

        `out` may be `x`.
        """
        self._sweep(x, out, self.diagonal + extra, shifts, scale, transpose, True)

    def substitute(
        self, x: np.ndarray, solve: BlockSolve, transpose: bool, extra: np.ndarray | float = 0.0
    ) -> None:
        """Substitution through the levels of `x`, in place, with `solve` for each level."""
        diagonal = self.diagonal + extra
        for j, history in _histories(self._backward if transpose else self._forward, x):
            x[j] -= history
            solve(x[j : j + 1], diagonal[j].reshape(1, 1))

    def add_solved(
        self,
        x: np.ndarray,
        out: np.ndarray,
        shifts: np.ndarray,
        scale: np.ndarray,
        pull: np.ndarray,
    ) -> None:
        """Column k of `out` becomes x + (A + shifts[k] I)⁻¹ (scale[k] out + pull[k] x)."""
        self._sweep(out, out, self.diagonal, shifts, scale, False, True, x, pull)

    def _sweep(
        self,
        x: np.ndarray,
        out: np.ndarray,
        diagonal: np.ndarray,
        shifts: np.ndarray,
        scale: np.ndarray | None,
        transpose: bool,
        solves: bool,
        extra: np.ndarray | None = None,
        pull: np.ndarray | None = None,
    ) -> None:
        """One pass over the levels that multiplies or `solves`. sweep.c describes the arguments."""
        steps = self._backward if transpose else self._forward
        scale = np.ones(x.shape[1]) if scale is None else scale
        if VECTOR_WIDTH:
            more = (_NOTHING if extra is None else extra, scale if pull is None else pull)
            sweep(
                x,
                out,
                diagonal,
                shifts,
                scale,
                *steps.packed,
                *more,
                transpose,
                solves,
                VECTOR_WIDTH,
            )
            return
        for part in spans(x.shape[1], _COLUMNS):
            levels = x[:, part].copy()
            if pull is not None and extra is not None:
                levels += pull[part] / scale[part] * extra[:, part]
            result = levels if solves else np.empty_like(levels)
            for j, history in _histories(steps, levels):
                pivot = diagonal[j] + shifts[part]
                if solves:
                    result[j] = (scale[part] * levels[j] - history) / pivot
                else:
                    result[j] = scale[part] * (pivot * levels[j] + history)
            out[:, part] = (
                result if extra is None else result + (1 if solves else -1) * extra[:, part]
            )


def _histories(steps: Recurrence, x: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yields each level j with row j of (A − diag A) x. The caller may then overwrite x[j]."""
    memory = np.zeros((max(len(block.decay) for block in steps.blocks), x.shape[1]))
    older, previous = np.zeros((2, BLOCK, x.shape[1]))
    order = range(BLOCK * len(steps.blocks))[:: -1 if steps.is_backward else 1]
    for number, block in enumerate(steps.blocks):
        alive = memory[: len(block.decay)]
        alive *= block.decay[:, None]
        alive += block.store @ older
        history = block.recall @ alive + block.near[:, :BLOCK] @ previous
        for i, j in enumerate(order[BLOCK * number : BLOCK * (number + 1)]):
            if j < len(x):
                yield j, history[i] + block.near[i, BLOCK : BLOCK + i] @ older[:i]
            older[i] = x[j] if j < len(x) else 0
        older, previous = previous, older
