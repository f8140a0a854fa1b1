"""A whole protocol's yardsticks in a reflecting disc or ball at α = 1, β = 2.

A protocol is an array of Camino's rows, x y z |g| Δ δ TE. Gradients along z do nothing in a disc.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize, sparse, special
from scipy.sparse.linalg import eigsh

GAMMA, RADIUS, DIFFUSIVITY = 267.513e6, 5e-6, 2e-9
_ORDERS, _ROOTS, _NODES = 9, 7, 100


def protocol_rows(seed: int = 0) -> np.ndarray:
    """36 shells of 90 directions, as large as the ISBI 2015 challenge's protocol."""
    directions = np.random.default_rng(seed).normal(size=(36, 90, 3))
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    gaps = 0.022, 0.04, 0.06, 0.08, 0.1, 0.12
    shells = itertools.product((0.06, 0.15, 0.29), gaps, (0.003, 0.008))
    return np.array(
        [
            [*direction, g, gap, pulse, gap + pulse + 0.024]
            for (g, gap, pulse), some in zip(shells, directions, strict=True)
            for direction in some
        ]
    )


def matrix_formalism(dimension: int, n: int, modes: int, rows: np.ndarray) -> np.ndarray:
    """Signals from the lowest eigenvectors on `n` cells across, with one exponential a row."""
    h, samples = 2 / n, 64 if dimension == 2 else 12
    fine = (np.arange(samples * n) + 0.5) * h / samples - 1

    def shares(face_axis: int | None = None) -> np.ndarray:
        lines = [np.arange(1, n) * h - 1 if a == face_axis else fine for a in range(dimension)]
        inside = np.less(sum(x * x for x in np.ix_(*lines)), 1)
        for a in (a for a in range(dimension) if a != face_axis):
            inside = inside.reshape(*inside.shape[:a], n, -1, *inside.shape[a + 1 :]).mean(a + 1)
        return np.ravel(inside)

    volumes = shares()
    keep = volumes > 0
    matrix = _laplacian((n,) * dimension, lambda a, i, j: shares(a) * keep[i] * keep[j] / h**2)
    roots = np.sqrt(volumes[keep])
    matrix = sparse.diags(1 / roots) @ matrix[keep][:, keep] @ sparse.diags(1 / roots)
    rates, vectors = eigsh(matrix.tocsc(), modes, sigma=-1)
    rates *= DIFFUSIVITY / RADIUS**2
    centres = np.meshgrid(*[(np.arange(n) + 0.5) * h - 1] * dimension, indexing="ij")
    positions = RADIUS * np.array([vectors.T * x.ravel()[keep] @ vectors for x in centres])
    start, signals = roots @ vectors / linalg.norm(roots), []
    for *direction, g, gap, pulse, _ in rows:
        turn = 1j * GAMMA * g * np.tensordot(direction[:dimension], positions, 1)
        after = linalg.expm(-pulse * (np.diag(rates) + turn)) @ start
        signals.append(abs(after) ** 2 @ np.exp(-(gap - pulse) * rates))
    return np.array(signals)


def _laplacian(
    shape: tuple[int, ...], weights: Callable[[int, np.ndarray, np.ndarray], np.ndarray]
) -> sparse.csr_matrix:
    """Finite volumes; `weights(axis, i, j)` gives the conductances between neighbours."""
    index = np.arange(math.prod(shape)).reshape(shape)
    total = sparse.csr_matrix((index.size, index.size))
    for axis in range(len(shape)):
        i, j = np.delete(index, -1, axis).ravel(), np.delete(index, 0, axis).ravel()
        w = weights(axis, i, j)
        places = np.r_[i, j, i, j], np.r_[i, j, j, i]
        total = total + sparse.csr_matrix((np.r_[w, w, -w, -w], places), total.shape)
    return total


def bessel_signals(dimension: int, rows: np.ndarray) -> np.ndarray:
    """The exact signals, from the modes that are symmetric about the gradient.

    Those are J_n(kr) cos nθ in the disc, and j_n(kr) P_n(cos θ) in the ball. They give five digits
    for `protocol_rows`.
    """
    orders = np.append(0, np.repeat(np.arange(_ORDERS), _ROOTS))
    zeros = special.jnp_zeros if dimension == 2 else _spherical_zeros
    roots = np.concatenate([[0], *(zeros(n, _ROOTS) for n in range(_ORDERS))])
    r, weights = special.roots_sh_legendre(_NODES)
    bessel = special.jv if dimension == 2 else special.spherical_jn
    modes = bessel(orders, np.outer(r, roots)) * np.sqrt(weights * r ** (dimension - 1))[:, None]
    modes /= np.linalg.norm(modes, axis=0)
    # x = r cos θ couples each order n to the next.
    n = np.maximum(np.maximum.outer(orders, orders), 1)
    angular = np.where(n > 1, 0.5, 0.5**0.5) if dimension == 2 else n / np.sqrt(4 * n * n - 1)
    position = RADIUS * angular * (abs(orders - orders[:, None]) == 1) * (modes.T * r @ modes)
    rates, signals = DIFFUSIVITY * (roots / RADIUS) ** 2, []
    for *direction, g, gap, pulse, _ in rows:
        turn = 1j * GAMMA * g * np.linalg.norm(direction[:dimension]) * position
        after = linalg.expm(-pulse * (np.diag(rates) + turn))[:, 0]
        signals.append(abs(after) ** 2 @ np.exp(-(gap - pulse) * rates))
    return np.array(signals)


def _spherical_zeros(order: int, count: int) -> np.ndarray:
    """The first positive zeros of the slope of j_n."""

    def slope(k: float | np.ndarray) -> np.ndarray:
        return np.asarray(special.spherical_jn(order, k, derivative=True))

    k = np.arange(order + 0.5, 2 * order + 4 * count + 4)
    before = k[np.flatnonzero(np.diff(np.sign(slope(k))))[:count]]
    return np.array([optimize.brentq(slope, each, each + 1) for each in before])
