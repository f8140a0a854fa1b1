"""Solutions of the continuous problem on (−1, 1) or its square, with none of our code or grids.

Space is Galerkin's method in the functions (1 − x²)^(β/2) P_n, with Jacobi's P_n^(β/2, β/2), whose
Riesz derivatives are −Γ(β + n + 1)/n! P_n. Time is exact, by the Mittag-Leffler function.
"""

import functools

import numpy as np
from scipy import integrate, linalg, special


def _functions(beta, count, x):
    """Without their weight, and scaled to make the stiffness matrix the identity."""
    a, n = beta / 2, np.arange(count)
    values = [np.ones_like(x), (a + 1) * x]
    for k in range(2, count):
        c = 2 * k + 2 * a
        newest = (c - 1) * c * (c - 2) * x * values[-1] - 2 * (k + a - 1) ** 2 * c * values[-2]
        values.append(newest / (2 * k * (k + 2 * a) * (c - 2)))
    log_stiffness = 2 * (special.gammaln(n + a + 1) - special.gammaln(n + 1)) + (beta + 1) * np.log(
        2
    )
    return np.array(values).T * np.sqrt((2 * n + beta + 1) * np.exp(-log_stiffness))


class Line:
    """The eigenpairs of −∂^β/∂|x|^β on (−1, 1), for functions that vanish outside."""

    def __init__(self, beta, count):
        self.beta, self._count = beta, count
        x, weights = special.roots_jacobi(count, beta, beta)
        values = _functions(beta, count, x) * np.sqrt(weights)[:, None]
        _, roots, vectors = linalg.svd(values)
        self.rates, self._vectors = roots**-2, vectors.T / roots
        self.nodes, weights = special.roots_jacobi(2 * count, beta / 2, beta / 2)
        self._projection = (_functions(beta, count, self.nodes) @ self._vectors).T * weights

    def modes(self, x):
        weight = np.maximum(1 - x**2, 0) ** (self.beta / 2)
        return weight[:, None] * _functions(self.beta, self._count, x) @ self._vectors

    def coefficients(self, function):
        return self._projection @ (function(self.nodes) + 0 * self.nodes)

    def of_step(self, edge):
        """The coefficients of x < edge."""
        s, weights = special.roots_jacobi(2 * self._count, 0, self.beta / 2)
        half = (edge + 1) / 2
        x = half * (s + 1) - 1
        weights = weights * half ** (1 + self.beta / 2) * (1 - x) ** (self.beta / 2)
        return weights @ _functions(self.beta, self._count, x) @ self._vectors

    def ramp(self, x):
        """The steady state between the values 0 and 1."""
        return special.betainc(self.beta / 2, self.beta / 2, (1 + x) / 2)


@functools.cache
def line(beta, count=200):
    return Line(beta, count)


def decay(alpha, rates, t):
    """E_α(−rate t^α), by inverting its Laplace transform along a parabola."""
    if alpha == 1:
        return np.exp(-rates * t)
    theta = (np.arange(14) + 0.5) * np.pi / 14
    z, slope = 28 * (0.1309 - 0.1194 * theta**2 + 0.25j * theta), -0.2388 * theta + 0.25j
    terms = np.exp(z) * z ** (alpha - 1) * slope / (z**alpha + rates[..., None] * t**alpha)
    return 2 * terms.sum(axis=-1).imag


def response(alpha, rates, t, start=0.0, end=np.inf):
    """To a unit source from `start` to `end`."""
    on, off = (decay(alpha, rates, t - edge) if t > edge else 1.0 for edge in (start, end))
    return (off - on) / rates


def with_reaction(beta, kappa, initial, reaction, t):
    """For α = 1: the coefficients at `t`, by SciPy's integrator."""
    space = line(beta, 48)
    at_nodes = space.modes(space.nodes)

    def slope(_, c):
        return space.coefficients(lambda x: reaction(at_nodes @ c)) - kappa * space.rates * c

    how = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-12}
    return space, integrate.solve_ivp(slope, (0, t), space.coefficients(initial), **how).y[:, -1]
