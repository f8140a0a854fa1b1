"""Cache-sized pieces of large arrays, and scratch space that is allocated once."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

CHUNK_ELEMENTS = 2**16


def spans(count: int, step: int) -> Iterator[slice]:
    """Consecutive slices that cover range(count), of nearly equal length, none above `step`."""
    pieces = -(-count // max(step, 1))
    for piece in range(pieces):
        yield slice(count * piece // pieces, count * (piece + 1) // pieces)


def as_lines(array: np.ndarray, axis: int) -> np.ndarray:
    """A contiguous array seen as [before, along `axis`, after]."""
    shape = array.shape
    return array.reshape(math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :]))


def multiply_lines(matrix: np.ndarray, lines: np.ndarray, out: np.ndarray) -> None:
    """Applies `matrix` along the middle axis of `lines`."""
    if lines.shape[2] == 1:  # one matrix product in place of many matrix-vector products
        np.matmul(lines[:, :, 0], matrix.T, out=out[:, :, 0])
    else:
        np.matmul(matrix, lines, out=out)


class Scratch:
    """Named buffers that grow on demand. A buffer's content lasts until it is asked for again."""

    def __init__(self) -> None:
        self._buffers: dict[str, np.ndarray] = {}

    def __call__(self, name: str, shape: tuple[int, ...], kind: DTypeLike = float) -> np.ndarray:
        size = math.prod(shape) * (1 if kind is float else np.dtype(kind).itemsize // 8)
        if name not in self._buffers or self._buffers[name].size < size:
            self._buffers[name] = np.empty(size)
        return self._buffers[name][:size].view(kind).reshape(shape)
