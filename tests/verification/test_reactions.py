"""Reaction terms: orders of accuracy, exact solutions, and dense Newton steps."""

import dataclasses
import math

import numpy as np
import pytest

import reference
from blochtorrey import Problem, solve
from manufactured import manufactured, order

UNIT = [(0, 1)]
ALLEN_CAHN, FISHER = (lambda u: u - u**3), (lambda u: u * (1 - u))


@pytest.mark.parametrize("reaction", [ALLEN_CAHN, FISHER])
def test_reactions_keep_the_design_orders(reaction):
    problem = dataclasses.replace(manufactured(0.5, 1.7, reaction=reaction), reaction=reaction)
    assert 1.9 < order(problem, (32, 256), (64, 256)) < 2.2
    assert 2.3 < order(problem, (4096, 16), (4096, 32)) < 2.7


@pytest.mark.pairwise
@pytest.mark.parametrize("reaction", ["u - u^3", "1 - u"])
@pytest.mark.parametrize("dent", [0, 1e-7, 1e-4])
@pytest.mark.parametrize("alpha", [0.2, 0.6, 1])
def test_a_steady_state_of_the_reaction_on_graded_levels(reaction, dent, alpha):
    keys = {"alpha": alpha, "beta": 1.7, "domain": UNIT, "boundary": {"x_min": 1, "x_max": 1}}
    problem = Problem(
        **keys, initial=f"1 - {dent}*sin(pi*x)", reaction=reaction, time_mesh="graded"
    )
    solution = solve(problem, 64, 64)
    assert np.abs(solution.gather() - 1).max() <= dent + 1e-11
    assert solution.report["note"] is None


@pytest.mark.parametrize("rate", [20, 40])
def test_exponential_growth_is_no_blow_up(rate):
    keys = {"alpha": 1, "beta": 2, "kappa": 1e-9, "domain": UNIT, "initial": "sin(pi*x)"}
    peak = solve(Problem(**keys, reaction=f"{rate}*u"), 8, 2000).level(-1).max()
    assert peak == pytest.approx(math.exp(rate), rel=0.01)


def by_dense_newton(reaction, slope, initial, kappa, t_final, nx, nt):
    """The scheme at α = 0.8 and β = 1.8 on (0, 1), level by level."""
    space = kappa * reference.riesz(1.8, nx) * nx**1.8

    def advance(rows, levels, times):
        for row, t in zip(rows, times, strict=True):
            n, u = len(levels), levels[-1]
            matrix, rhs = space + row[n] * np.eye(nx - 1), -row[:n] @ np.array(levels)
            for _ in range(12):
                miss = matrix @ u - rhs - reaction(u, t)
                u = u - np.linalg.solve(matrix - np.diag(slope(u, t)), miss)
            levels = [*levels, u]
        return levels

    start, step = initial(np.arange(1, nx) / nx), t_final / nt
    count = math.ceil(nt ** (1 / 1.2) - 1e-9)
    small = np.arange(1, count + 1) * step / count
    first = advance(reference.l1_matrix(0.8, count, step / count), [start], small)[-1]
    times = np.arange(2, nt + 1) * step
    return np.array(advance(reference.l2_matrix(0.8, nt, step), [start, first], times))


@pytest.mark.parametrize(
    ("text", "reaction", "slope", "seed", "t_final"),
    [
        ("u - u^3", lambda u, t: u - u**3, lambda u, t: 1 - 3 * u**2, 0.1, 12),
        ("u - u^3", lambda u, t: u - u**3, lambda u, t: 1 - 3 * u**2, 1e-8, 24),
        (
            "sin(t)*u - (t > 3)*u^3",
            lambda u, t: np.sin(t) * u - (t > 3) * u**3,
            lambda u, t: np.sin(t) - (t > 3) * 3 * u**2,
            0.3,
            7,
        ),
    ],
)
def test_every_window_gives_the_schemes_solution(text, reaction, slope, seed, t_final):
    keys = {"alpha": 0.8, "beta": 1.8, "kappa": 0.002, "domain": UNIT, "t_final": t_final}
    problem = Problem(**keys, initial=f"{seed}*sin(4*x)", reaction=text)
    expected = by_dense_newton(
        reaction, slope, lambda x: seed * np.sin(4 * x), 0.002, t_final, 12, 96
    )
    for options in ({}, {"window": 4}, {"window": 24, "pc_bilateral_basis": "auto"}):
        u = reference.interior(solve(problem, 12, 96, options).gather())
        assert u == pytest.approx(expected, abs=1e-7)
