"""Low-rank factors of a smooth matrix block, from few of its entries."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

_TOLERANCE = 2e-15


def sample_indices(count: int) -> np.ndarray:
    """Indices below `count`: every one near the two ends, and sparser towards the middle."""
    distances = np.geomspace(1, max(count / 2, 1), int(10 * np.log(count + 1)) + 1).round() - 1
    from_start = np.concatenate([distances, np.linspace(0, count - 1, 40).round()]).astype(int)
    return np.union1d(from_start, count - 1 - from_start)


def cross_factors(
    entries: Callable[[np.ndarray, np.ndarray], np.ndarray], rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """U and V with U @ V = entries(rows, columns) to round-off, for a block that is smooth except
    near its corners. Gaussian elimination on a sample picks the rows and columns that span it."""
    row_sample, column_sample = sample_indices(len(rows)), sample_indices(len(columns))
    sample = entries(rows[row_sample], columns[column_sample])
    # A sampled row or column stands for the gap around it.
    weight = np.sqrt(np.outer(np.gradient(row_sample), np.gradient(column_sample)))
    remainder = sample.copy()
    limit = _TOLERANCE * np.abs(sample * weight).max()
    pivots, lower, upper = [], [], []
    for _ in range(min(sample.shape)):
        sizes = np.abs(remainder) * weight
        i, j = np.unravel_index(sizes.argmax(), sizes.shape)
        if sizes[i, j] <= limit:
            break
        pivots.append((i, j))
        lower.append(remainder[:, j] / remainder[i, j])
        upper.append(remainder[i].copy())
        remainder -= np.outer(lower[-1], upper[-1])
    pivot_rows, pivot_columns = np.array(pivots).T
    spanning_columns = entries(rows, columns[column_sample[pivot_columns]])
    spanning_rows = entries(rows[row_sample[pivot_rows]], columns)
    left = linalg.solve_triangular(np.array(upper)[:, pivot_columns], spanning_columns.T, trans="T")
    right = linalg.solve_triangular(np.array(lower).T[pivot_rows], spanning_rows, lower=True)
    return left.T, right
