"""Dense matrices and solutions built straight from the paper's formulas, with none of our code."""

import math
from functools import cache, reduce

import mpmath
import numpy as np
from scipy import linalg

mpmath.mp.dps = 50


@cache
def _power(base, exponent):
    return mpmath.mpf(base) ** exponent if base else mpmath.mpf(0)


@cache
def a(alpha, k):
    return _power(k + 1, 1 - mpmath.mpf(alpha)) - _power(k, 1 - mpmath.mpf(alpha))


@cache
def b(alpha, k):
    p = 1 - mpmath.mpf(alpha)
    return (_power(k + 1, p + 1) - _power(k, p + 1)) / (p + 1) - (
        _power(k + 1, p) + _power(k, p)
    ) / 2


def c(alpha, j, s):
    """Lemma 2.1: the weight of u^{j-s+1} - u^{j-s} at level j + 1."""
    if s < 0 or s > j:
        return 0
    value = a(alpha, s) - (b(alpha, s - 1) if s else 0)
    if s == j:
        return value - b(alpha, j)
    return value + b(alpha, s) + (b(alpha, j) if s == j - 1 else 0)


@cache
def _gamma_factor(alpha):
    return mpmath.gamma(2 - mpmath.mpf(alpha))


@cache
def l2_weight(alpha, level, column):
    """For unit steps."""
    j = level - 1
    difference = c(alpha, j, level - column) - c(alpha, j, j - column)
    return float(difference / _gamma_factor(alpha))


@cache
def l1_weight(alpha, level, column):
    lag = level - column
    difference = (a(alpha, lag) if lag >= 0 and column else 0) - (
        a(alpha, lag - 1) if lag > 0 else 0
    )
    return float(difference / _gamma_factor(alpha))


def l2_matrix(alpha, nt, step):
    """Rows: levels 2..nt. Columns: levels 0..nt."""
    rows = [[l2_weight(alpha, n, k) for k in range(nt + 1)] for n in range(2, nt + 1)]
    return np.array(rows) * step**-alpha


def l1_matrix(alpha, count, step):
    rows = [[l1_weight(alpha, n, k) for k in range(count + 1)] for n in range(1, count + 1)]
    return np.array(rows) * step**-alpha


@cache
def g(beta, k):
    half = mpmath.mpf(beta) / 2
    sizes = mpmath.gamma(1 + 2 * half) * mpmath.rgamma(half - k + 1) * mpmath.rgamma(half + k + 1)
    return float((-1) ** k * sizes)


def riesz(beta, nx):
    return linalg.toeplitz([g(beta, k) for k in range(nx - 1)])


def tau(beta, nx):
    n = nx - 1
    antidiagonals = [g(beta, k) for k in range(2, n)] + [0, 0, 0]
    antidiagonals = (antidiagonals + antidiagonals[:-3][::-1])[: 2 * n - 1]
    return riesz(beta, nx) - linalg.hankel(antidiagonals[:n], antidiagonals[n - 1 :])


def on_axis(matrix, axis, nx):
    return reduce(np.kron, [matrix if i == axis else np.eye(n - 1) for i, n in enumerate(nx)])


class Dense:
    """System (2.5) and its preconditioners, for constant kappa; beta, kappa and nx per axis."""

    def __init__(self, alpha, beta, kappa, domain, t_final, nx, nt):
        h = [(high - low) / n for (low, high), n in zip(domain, nx, strict=True)]
        scale = h[0] ** beta[0]

        def space(matrix):
            return sum(
                scale * kappa[i] / h[i] ** beta[i] * on_axis(matrix(beta[i], n), i, nx)
                for i, n in enumerate(nx)
            )

        time = scale * l2_matrix(alpha, nt, t_final / nt)[:, 2:]
        one_t, one_x = np.eye(nt - 1), np.eye(math.prod(n - 1 for n in nx))
        self.matrix = np.kron(space(riesz), one_t) + np.kron(one_x, time)
        values, vectors = np.linalg.eigh(space(tau))
        root = vectors * np.sqrt(values) @ vectors.T
        self.right = np.kron(root, one_t)
        self.left = np.kron(np.linalg.inv(root), time) + self.right


def step_through(alpha, beta, domain, t_final, nx, nt, initial, kappa, **data):
    """The scheme level by level, on interior points. Data are callables of (x, ..., t); reaction
    takes u first; boundary maps (axis, side) to a callable."""
    axes = [np.linspace(*ends, n + 1)[1:-1] for ends, n in zip(domain, nx, strict=True)]
    point = [x.ravel() for x in np.meshgrid(*axes, indexing="ij")]
    h = [(high - low) / n for (low, high), n in zip(domain, nx, strict=True)]
    differences = [on_axis(riesz(beta[i], n), i, nx) / h[i] ** beta[i] for i, n in enumerate(nx)]
    reaction = data.get("reaction", lambda u, *rest: 0 * u)

    def forcing(t):
        total = data.get("source", lambda *at: 0.0)(*point, t) + 0 * point[0]
        for (i, side), value in data.get("boundary", {}).items():
            # All the weights sum to zero, so those beyond a face are minus the rest.
            inner = np.cumsum([g(beta[i], 0) / 2] + [g(beta[i], k) for k in range(1, nx[i] - 1)])
            distance = np.rint(abs(point[i] - domain[i][side]) / h[i]).astype(int)
            on_face = [domain[i][side] + 0 * x if k == i else x for k, x in enumerate(point)]
            total += (
                kappa[i](*point, t) * inner[distance - 1] / h[i] ** beta[i] * value(*on_face, t)
            )
        return total

    def advance(weights, known, step):
        u = list(known)
        for row in weights:
            n = len(u)
            t = n * step
            matrix = row[n] * np.eye(len(point[0]))
            for k, difference in zip(kappa, differences, strict=True):
                matrix += (k(*point, t) + 0 * point[0])[:, None] * difference
            rhs, v = forcing(t) - row[:n] @ np.array(u), u[-1]
            for _ in range(12 if "reaction" in data else 1):
                slope = reaction(v + 1e-30j, *point, t).imag / 1e-30
                defect = matrix @ v - rhs - reaction(v, *point, t)
                v = v - np.linalg.solve(matrix - np.diag(slope), defect)
            u.append(v)
        return u

    start = initial(*point) + 0 * point[0]
    count = math.ceil(nt ** (1 / (2 - alpha)) - 1e-9)
    small = t_final / nt / count
    first = advance(l1_matrix(alpha, count, small), [start], small)[-1]
    levels = advance(l2_matrix(alpha, nt, t_final / nt), [start, first], t_final / nt)
    return np.array(levels).reshape(nt + 1, *(n - 1 for n in nx))


def mittag_leffler(alpha, rate, t):
    """E_alpha(-rate t^alpha) for t > 0, by inverting its Laplace transform along a parabola."""
    count = 24
    theta = (np.arange(count) + 0.5) * 2 * np.pi / count - np.pi
    z = count * (0.1309 - 0.1194 * theta**2 + 0.25j * theta)
    slope = count * (-0.2388 * theta + 0.25j)
    terms = np.exp(z) * z ** (alpha - 1) * slope / (z**alpha + rate * t[:, None] ** alpha)
    return (terms.sum(axis=1) / (1j * count)).real


def interior(u):
    return u[(slice(None),) + (slice(1, -1),) * (u.ndim - 1)]


def relative(actual, expected):
    return np.abs(actual - expected).max() / np.abs(expected).max()
