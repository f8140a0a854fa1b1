"""Baselines for a variable κ and for a reaction: the scheme level by level, in good NumPy.

The domain is the unit box, and arrays are indexed [level, x(, y)].

The history is taken by matrix products. Each level starts from an extrapolation, and iterates with
the exact inverse for constant coefficients.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from blochtorrey.studies.baselines import caputo_ab, riesz_column

_TOLERANCE, _MOST_SWEEPS, _LEVELS_AT_ONCE = 1e-9, 200, 32
_CUBIC = np.array([-1.0, 4, -6, 4])  # extrapolates from four levels

# Solves one level, given the time matrix's diagonal entry, the right-hand side and a guess.
LevelSolve = Callable[[float, np.ndarray, np.ndarray], np.ndarray]


def kappa(nx: int, nt: int) -> np.ndarray:
    """The last level of a decay in 2D, by conjugate gradients among G's eigenvectors."""
    x = np.arange(1, nx) / nx
    slowness = 1 / (0.1 + 0.9 * np.outer(x, x))
    values, vectors = np.linalg.eigh(_riesz(1.5, nx))
    values, shape = np.add.outer(values, values).ravel(), (slowness.size,) * 2

    def to_modes(u: np.ndarray) -> np.ndarray:
        return (vectors.T @ u @ vectors).ravel()

    def to_points(z: np.ndarray) -> np.ndarray:
        return vectors @ z.reshape(slowness.shape) @ vectors.T

    def solve(weight: float, rhs: np.ndarray, guess: np.ndarray) -> np.ndarray:
        own = weight * slowness  # dividing by κ makes the matrix symmetric
        diagonal = values + own.mean()
        matrix = LinearOperator(
            shape, lambda z: values * z + to_modes(own * to_points(z)), dtype=float
        )
        inverse = LinearOperator(shape, lambda z: z / diagonal, dtype=float)
        modes, _ = cg(matrix, to_modes(slowness * rhs), to_modes(guess), rtol=_TOLERANCE, M=inverse)
        return to_points(modes)

    return _march(0.35, 1.0, nt, np.outer(np.sin(np.pi * x), np.sin(np.pi * x)), solve)


def allen_cahn(nx: int, nt: int) -> np.ndarray:
    """The last level in 2D, with the inverse applied through G's eigenvectors."""
    one, two, three = np.sin(np.pi * np.outer([1, 2, 3], np.arange(1, nx) / nx))
    values, vectors = np.linalg.eigh(0.002 * _riesz(1.8, nx))
    values = np.add.outer(values, values)

    def inverse(shift: float, rhs: np.ndarray) -> np.ndarray:
        return vectors @ (vectors.T @ rhs @ vectors / (values + shift)) @ vectors.T

    initial = 0.1 * np.outer(three, two) + 0.03 * np.outer(one, one)
    return _march(0.8, 12.0, nt, initial, functools.partial(_fixed_point, inverse))


def allen_cahn_1d(nx: int, nt: int) -> np.ndarray:
    """The last level in 1D, with an inverse that is formed once for each weight."""
    x, space = np.arange(1, nx) / nx, 0.002 * _riesz(1.8, nx)
    inverted = functools.cache(lambda shift: np.linalg.inv(space + shift * np.eye(nx - 1)))
    solve = functools.partial(_fixed_point, lambda shift, rhs: inverted(shift) @ rhs)
    return _march(0.8, 12.0, nt, 0.1 * np.sin(3 * np.pi * x) + 0.03 * np.sin(np.pi * x), solve)


def _fixed_point(
    inverse: Callable[[float, np.ndarray], np.ndarray],
    weight: float,
    rhs: np.ndarray,
    u: np.ndarray,
) -> np.ndarray:
    """Solves one level of Allen-Cahn by fixed-point iteration from the guess `u`.

    The slopes of u − u³ lie between −2 and 1, so their middle, −0.5, goes into the inverse.
    """
    for _ in range(_MOST_SWEEPS):
        before, u = u, inverse(weight + 0.5, rhs + u * (1.5 - u * u))
        change = u - before
        if np.vdot(change, change) <= _TOLERANCE**2 * np.vdot(u, u):
            break
    return u


def _riesz(beta: float, nx: int) -> np.ndarray:
    return nx**beta * linalg.toeplitz(riesz_column(beta, nx - 1))


def _march(alpha: float, end: float, nt: int, initial: np.ndarray, solve: LevelSolve) -> np.ndarray:
    """The last level, by L1 steps to level 1 and L2 steps from there."""
    step, count = end / nt, math.ceil(nt ** (1 / (2 - alpha)) - 1e-9)
    a, _ = caputo_ab(alpha, count)
    factor = (step / count) ** -alpha / math.gamma(2 - alpha)
    first = _advance(factor * -a[:, None], factor * np.diff(a, prepend=0), [initial], solve)

    a, b = caputo_ab(alpha, nt + 1)
    c = (a + np.diff(b, prepend=0))[: nt - 1]
    tilde, hat = c + b[1:nt], a[1:nt] - b[1:nt] - b[: nt - 1]
    leading = np.column_stack([-hat, hat - tilde, tilde - np.append(0, c[:-1])])
    factor = step**-alpha / math.gamma(2 - alpha)
    return _advance(factor * leading, factor * np.diff(c, prepend=0), [initial, first], solve)


def _advance(
    leading: np.ndarray, lags: np.ndarray, known: list[np.ndarray], solve: LevelSolve
) -> np.ndarray:
    """Steps on from the `known` levels, and returns the last.

    Each unknown level has a row of weights: `leading` for the first few levels, and for the others
    `lags`, by their distance from it.
    """
    count, shape = len(lags), known[0].shape
    toeplitz = sliding_window_view(np.append(lags[::-1], np.zeros(count - 1)), count)[::-1]
    levels = np.empty((len(known) + count, known[0].size))
    levels[: len(known)] = np.reshape(known, (len(known), -1))
    for first in range(0, count, _LEVELS_AT_ONCE):
        block, start = slice(first, first + _LEVELS_AT_ONCE), len(known) + first
        columns = slice(leading.shape[1] - len(known), block.stop)
        rows = np.hstack([leading[block], toeplitz[block, columns]])
        pasts = rows[:, :start] @ levels[:start]
        for n, (row, past) in enumerate(zip(rows, pasts, strict=True), start):
            rhs = -past - row[start:n] @ levels[start:n]
            guess = _CUBIC @ levels[n - 4 : n] if n > 4 else levels[n - 1]
            levels[n] = solve(row[n], rhs.reshape(shape), guess.reshape(shape)).ravel()
    return levels[-1].reshape(shape)
