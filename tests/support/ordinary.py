"""Problems with plain data, each with the continuous problem's solution."""

import itertools
from dataclasses import dataclass

import numpy as np

from blochtorrey import Problem
from continuous import decay, line, response, with_reaction

LINE, SQUARE = [(-1, 1)], [(-1, 1)] * 2


@dataclass
class Case:
    keys: dict
    exact: object  # of t and the axes' points

    def problem(self, **more):
        return Problem(**{**self.keys, **more})

    def error(self, solution):
        """As the manual defines it."""
        times = solution.problem.times or [solution.problem.t_final]
        inside = (slice(None), *(slice(1, -1),) * len(solution.axes))
        u, exact = solution.at(times), np.array([self.exact(t, *solution.axes) for t in times])
        return np.abs(u - exact)[inside].max() / np.abs(u).max()


def _on_line(alpha, beta, coefficients, steady=lambda t, x: 0, kappa=0.5, **keys):
    space = line(beta)

    def exact(t, x):
        return space.modes(x) @ coefficients(space, kappa * space.rates, t) + steady(t, x)

    return Case({"alpha": alpha, "beta": beta, "kappa": kappa, "domain": LINE, **keys}, exact)


def flat(alpha, beta, kappa=0.5):
    def coefficients(space, rates, t):
        return space.coefficients(lambda x: 1) * decay(alpha, rates, t)

    return _on_line(alpha, beta, coefficients, kappa=kappa, initial=1)


def peak(alpha, beta):
    def coefficients(space, rates, t):
        return space.coefficients(lambda x: np.exp(-30 * (x - 0.2) ** 2)) * decay(alpha, rates, t)

    return _on_line(alpha, beta, coefficients, initial="exp(-30*(x - 0.2)^2)", times=[0.05, 1])


def step(alpha, beta):
    def coefficients(space, rates, t):
        return space.of_step(0.31) * decay(alpha, rates, t)

    return _on_line(alpha, beta, coefficients, initial="x < 0.31")


def pulse(alpha, beta):
    def coefficients(space, rates, t):
        return space.coefficients(lambda x: 2 + x) * response(alpha, rates, t, 0.31, 0.67)

    return _on_line(alpha, beta, coefficients, initial=0, source="(2 + x) * (0.31 < t < 0.67)")


def bath(alpha, beta):
    """One face is raised to 1 at t = 0.23."""

    def coefficients(space, rates, t):
        return -space.coefficients(space.ramp) * decay(alpha, rates, t - 0.23)

    keys = {"initial": 0, "boundary": {"x_max": "t > 0.23"}}
    return _on_line(alpha, beta, coefficients, lambda t, x: line(beta).ramp(x), **keys)


def sink(alpha, beta):
    def coefficients(space, rates, t):
        return space.coefficients(np.exp) * response(alpha, rates + 2, t)

    return _on_line(alpha, beta, coefficients, initial=0, source="exp(x)", reaction="-2*u")


def logistic(beta):
    def exact(t, x):
        space, c = with_reaction(beta, 0.3, lambda x: (1 - x**2) / 4, lambda u: 3 * u * (1 - u), t)
        return space.modes(x) @ c

    keys = {"alpha": 1, "beta": beta, "kappa": 0.3, "domain": LINE}
    return Case({**keys, "initial": "(1 - x^2)/4", "reaction": "3*u*(1 - u)"}, exact)


def square(alpha, beta, is_flat=False, count=100):
    across, up = line(beta[0], count), line(beta[1], count)
    profile = (lambda x: 1) if is_flat else (lambda x: np.cos(np.pi * x / 2))

    def exact(t, x, y):
        start = np.outer(across.coefficients(profile), up.coefficients(profile))
        rates = 0.5 * np.add.outer(across.rates, up.rates)
        return across.modes(x) @ (start * decay(alpha, rates, t)) @ up.modes(y).T

    initial = 1 if is_flat else "cos(pi*x/2) * cos(pi*y/2)"
    return Case(
        {"alpha": alpha, "beta": beta, "kappa": 0.5, "domain": SQUARE, "initial": initial}, exact
    )


_ORDERS = [(0.1, 1.5), (0.3, 1.1), (0.5, 2.0), (0.7, 1.7), (0.9, 1.3), (1.0, 1.9)]
VARIED = {
    **{
        f"{kind.__name__}-{alpha}-{beta}": (kind, alpha, beta)
        for kind, (alpha, beta) in itertools.product((flat, peak, pulse, bath, sink), _ORDERS)
    },
    **{f"step-1-{beta}": (step, 1, beta) for beta in (1.2, 1.6, 2)},
    **{f"logistic-{beta}": (logistic, beta) for beta in (1.5, 2)},
    "deep-decay": (flat, 1, 1.8, 10),
    **{
        f"square-{alpha}-{beta[0]}": (square, alpha, beta)
        for alpha, beta in ((0.2, (1.6, 1.9)), (0.6, (1.8, 1.5)), (1, (1.3, 2)), (0.8, (2, 2)))
    },
}


def varied(name):
    kind, *arguments = VARIED[name]
    return kind(*arguments)
