"""The compiled product with Σ UUᵀ over the axes of a box. Without a C compiler there is none."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import cython_blas

try:
    from blochtorrey.numerics._low_rank import multiply_stack

    IS_COMPILED = True
except ImportError:
    IS_COMPILED = False

FactorBlock = tuple[
    int, int, int, np.ndarray, np.ndarray
]  # first and last mode, U's rank, U and Uᵀ
_NO_SCALE = np.zeros(0)


def multiply(
    axes: Sequence[list[FactorBlock]],
    x: np.ndarray,
    out: np.ndarray,
    scale: np.ndarray | None,
    add: bool,
) -> None:
    """Sets `out` to the product with `scale` · `x`, or adds that to it.

    Arrays are indexed [t, x, y, z]. An axis with no parts is left out of the sum.
    """
    if not x.size:
        return
    common = (cython_blas.__pyx_capi__["dgemm"], x, out, _NO_SCALE if scale is None else scale)  # type: ignore[attr-defined]
    parts = [[], *axes]
    multiply_stack(*common, *x.shape[-2:], *parts[-2:], add)
    for axis in range(1, x.ndim - 2):
        if parts[axis]:
            columns = math.prod(x.shape[axis + 1 :])
            multiply_stack(*common, x.shape[axis], columns, parts[axis], [], True)
