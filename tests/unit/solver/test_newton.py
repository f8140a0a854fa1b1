"""Newton's method for reaction terms: its steps, its options, and blow-up."""

import dataclasses

import numpy as np
import pytest

import reference
from blochtorrey import NotConvergedError, Problem, solve

UNIT = [(0, 1)]
ALLEN_CAHN, FISHER = (lambda u: u - u**3), (lambda u: u * (1 - u))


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
