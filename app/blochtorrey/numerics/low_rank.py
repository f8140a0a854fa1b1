"""The compiled product with a low-rank matrix UUᵀ along each axis of a box, summed over the axes.

It exists only if the package was installed with a C compiler: see `IS_COMPILED`.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import cython_blas

try:
    from blochtorrey.numerics._low_rank import multiply_stack

    IS_COMPILED = True
except ImportError:
    IS_COMPILED = False

# One diagonal block of UUᵀ: the start and stop of its modes, U's rank, U and Uᵀ.
FactorBlock = tuple[int, int, int, np.ndarray, np.ndarray]
_NO_SCALE = np.zeros(0)


def multiply(
    axes: Sequence[list[FactorBlock]],
    x: np.ndarray,
    out: np.ndarray,
    scale: np.ndarray | None,
    add: bool,
) -> None:
    """Sets `out` to Σ UUᵀ (`scale` · `x`), or with `add` adds that to it.

    Arrays are indexed [t, x, y, z]. An axis with no blocks is left out of the sum.
    """
    if not x.size:
        return
    common = (cython_blas.__pyx_capi__["dgemm"], x, out, _NO_SCALE if scale is None else scale)  # type: ignore[attr-defined]
    blocks = [[], *axes]
    multiply_stack(*common, *x.shape[-2:], *blocks[-2:], add)
    for axis in range(1, x.ndim - 2):
        if blocks[axis]:
            columns = math.prod(x.shape[axis + 1 :])
            multiply_stack(*common, x.shape[axis], columns, blocks[axis], [], True)
