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
            solve(problem, 16, 8, options)
