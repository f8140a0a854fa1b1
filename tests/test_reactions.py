"""Reaction terms: accuracy, Newton's steps, and blow-up."""

import dataclasses
import math

import numpy as np
import pytest

import reference
from blochtorrey import NotConvergedError, Problem, solve
from manufactured import manufactured, order

UNIT = [(0, 1)]
ALLEN_CAHN, FISHER = (lambda u: u - u**3), (lambda u: u * (1 - u))


@pytest.mark.parametrize("reaction", [ALLEN_CAHN, FISHER])
def test_reactions_keep_the_design_orders(reaction):
    problem = dataclasses.replace(manufactured(0.5, 1.7, reaction=reaction), reaction=reaction)
    assert 1.9 < order(problem, (32, 256), (64, 256)) < 2.2
    assert 2.3 < order(problem, (4096, 16), (4096, 32)) < 2.7


@pytest.mark.pairwise
@pytest.mark.parametrize(
    ("reaction", "initial", "t_final"),
    [
        ("u - u^3", "0.05*sin(3*x) + 0.01", 30),
        ("u - u^3", "3*cos(x)", 1),
        ("u*(1 - u)", "0.01*exp(-4*x^2)", 30),
        ("sqrt(abs(u))*(1 - u)", "exp(-x^2)", 2),
    ],
)
@pytest.mark.parametrize("time_mesh", ["uniform", "graded"])
@pytest.mark.parametrize("size", [64, 256])
def test_newton_needs_few_steps_and_agrees_with_stepping(
    reaction, initial, t_final, time_mesh, size
):
    keys = {"alpha": 0.8, "beta": 1.7, "kappa": 0.02, "domain": [(-5, 5)], "time_mesh": time_mesh}
    problem = Problem(**keys, initial=initial, reaction=reaction, t_final=t_final)
    solution = solve(problem, size, size)
    assert 1 <= solution.report["newton_iterations"] <= 8
    assert solution.iterations > solution.report["newton_iterations"]
    if size == 64:
        stepped = solve(problem, size, size, {"solver": "stepping"})
        assert reference.relative(solution.gather(), stepped.gather()) < 1e-7


@pytest.mark.parametrize(
    "reaction", ["-u/0.1", "-(1 + 9*x)*u + t", lambda u: np.interp(u, [-9, 9], [9, -9])]
)
@pytest.mark.parametrize("time_mesh", ["uniform", "graded"])
def test_a_linear_reaction_takes_one_newton_step(reaction, time_mesh):
    keys = {"alpha": 0.6, "beta": 1.6, "domain": UNIT, "time_mesh": time_mesh}
    problem = Problem(**keys, initial="sin(pi*x)", reaction=reaction)
    assert solve(problem, 128, 64).report["newton_iterations"] == 1


@pytest.mark.pairwise
@pytest.mark.parametrize("reaction", ["u^2", "u^3", "exp(u)"])
@pytest.mark.parametrize("options", [{}, {"solver": "stepping"}, {"pc_type": "lu"}])
@pytest.mark.parametrize("alpha", [0.5, 1.0])
def test_blow_up_is_reported(reaction, options, alpha):
    keys = {"alpha": alpha, "beta": 1.8, "kappa": 0.1, "domain": UNIT}
    with pytest.raises(NotConvergedError, match="blows? up"):
        solve(Problem(**keys, initial="5*sin(pi*x)", reaction=reaction), 24, 40, options)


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


def test_snes_options_work():
    keys = {"alpha": 0.5, "beta": 1.5, "domain": UNIT}
    problem = Problem(**keys, initial="3*sin(pi*x)", reaction="u - u^3")
    expected = solve(problem, 16, 8).gather()
    for options in (
        {"snes_linesearch_type": "basic"},
        {"snes_mf_operator": None},
        {"snes_type": "newtontr"},
        {"snes_ksp_ew": None},
    ):
        assert reference.relative(solve(problem, 16, 8, options).gather(), expected) < 1e-8
    for options in (
        {"snes_max_it": 1, "snes_rtol": 1e-13},
        {"snes_type": "ksponly"},
        {"snes_type": "nrichardson"},
        {"ksp_max_it": 1},
    ):
        with pytest.raises(NotConvergedError, match="Newton"):
            solve(dataclasses.replace(problem, reaction="u - 9*u^3"), 16, 8, options)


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


RIPPLE = {"alpha": 0.8, "beta": 1.8, "domain": UNIT, "initial": "0.1*sin(3*pi*x)", "t_final": 12}


def test_a_mild_reaction_is_sampled_less_than_once_a_level():
    calls = []

    def reaction(u):
        calls.append(1)
        return ALLEN_CAHN(u)

    problem = Problem(**RIPPLE, kappa=0.002, reaction=reaction)
    for options in ({}, {"options_file": "fastest.opts"}):
        calls.clear()
        solve(problem, 16, 2048, options)
        assert len(calls) < 1024


@pytest.mark.parametrize(
    ("keys", "windows"),
    [({"reaction": "u - u^3"}, 3), ({"kappa": "1 + t"}, 3), ({"kappa": "1 + x"}, 1), ({}, 1)],
)
def test_fastest_takes_windows_where_the_matrix_changes_in_time(keys, windows):
    problem = Problem(**RIPPLE, **keys)
    quick = solve(problem, 16, 600, {"options_file": "fastest.opts"})
    assert quick.report["windows"] == windows
    assert reference.relative(quick.gather(), solve(problem, 16, 600).gather()) < 1e-7


def test_an_error_at_a_dropped_guess_is_not_the_users():
    def sink(u, t):
        if np.any(u < 0):
            raise ValueError("u must not be negative")
        return -np.where(t < 0.5, 1.9, 0.0) * np.tanh(50 * u)

    keys = {"alpha": 1, "beta": 2, "kappa": 1e-9, "domain": UNIT, "initial": 1}
    problem = Problem(**keys, reaction=sink)
    stepped = solve(problem, 2, 64, {"solver": "stepping"}).gather()
    assert solve(problem, 2, 64, {"window": 8}).gather() == pytest.approx(stepped, abs=1e-7)
