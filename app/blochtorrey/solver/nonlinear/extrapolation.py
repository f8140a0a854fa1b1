"""A first guess for a short window: the polynomial through the levels just before it."""

import numpy as np
from scipy.special import binom

from blochtorrey.numerics.history import History
from blochtorrey.parallel.layout import Layout

_MOST_LEVELS = 7  # a History holds at least eight, so a restart makes the same guess


def extrapolated_change(
    history: History, count: int, layout: Layout, oldest: int = 0
) -> np.ndarray:
    """u less its last known level, at the next `count` levels. Collective.

    It is Newton's backward series in the level's number, in which graded solutions are smooth too.
    The series is cut before its smallest term, so a kink or noise lowers the degree. No level
    before `oldest` is read.
    """
    numbers = range(oldest, history.next)[-_MOST_LEVELS:]
    if len(numbers) < 3:
        return np.zeros((count, *layout.shape))
    table = np.array([history.level(number) for number in reversed(numbers)])
    for order in range(1, len(table)):  # row k becomes the last level's kth difference
        table[order:] = table[order - 1 : -1] - table[order:]
    differences, orders = table[1:], np.arange(1, len(table))
    weights = binom(np.arange(count)[:, None] + orders, orders)
    squares = layout.reduce(np.einsum("ij,ij->i", differences, differences))
    degree = int(np.argmin(weights[-1] * np.sqrt(squares)))
    return (weights[:, :degree] @ differences[:degree]).reshape(count, *layout.shape)
