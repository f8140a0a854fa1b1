"""A problem whose exact solution is known for any κ and reaction."""

import math

from blochtorrey import Problem, solve

UNIT = [(0, 1)]


def manufactured(alpha, beta, kappa=lambda x, t: 1.0, reaction=lambda u: 0.0):
    """u = 16 (1 + t^(3+α)) x² (1-x)² / 2."""
    gamma = math.gamma

    def exact(x, t):
        return 8 * (1 + t ** (3 + alpha)) * (x * (1 - x)) ** 2

    def source(x, t):
        riesz = sum(
            c * gamma(p + 1) / gamma(p + 1 - beta) * (x ** (p - beta) + (1 - x) ** (p - beta))
            for p, c in ((2, 1), (3, -2), (4, 1))
        ) / (-2 * math.cos(math.pi * beta / 2))
        caputo = 8 * gamma(4 + alpha) / 6 * t**3 * (x * (1 - x)) ** 2
        return caputo - kappa(x, t) * 8 * (1 + t ** (3 + alpha)) * riesz - reaction(exact(x, t))

    keys = {"alpha": alpha, "beta": beta, "domain": UNIT, "initial": lambda x: exact(x, 0)}
    return Problem(**keys, kappa=kappa, source=source, exact=exact)


def order(problem, coarse, fine):
    first, second = (solve(problem, *sizes).report["error_max"] for sizes in (coarse, fine))
    return math.log2(first / second)
