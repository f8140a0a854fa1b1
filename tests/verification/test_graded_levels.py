"""Graded time levels: their order, their iterations, and the advice to use them."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.special import erfcx

import reference
from blochtorrey import Problem, solve
from blochtorrey.model.examples import example

UNIT = [(0, 1)]


def decay_error(alpha, nt):
    """Over all levels, against the Mittag-Leffler decay at the grid's own eigenvalue."""
    nx = 16
    problem = Problem(alpha=alpha, beta=2, domain=UNIT, initial="sin(pi*x)", time_mesh="graded")
    solution = solve(problem, nx, nt)
    rate = (2 * nx * math.sin(math.pi / 2 / nx)) ** 2
    exact = reference.mittag_leffler(alpha, rate, solution.t[1:])
    return np.abs(solution.gather()[1:, nx // 2] - exact).max()


def test_the_reference_decay_is_right():
    t = np.geomspace(1e-30, 1, 40)
    assert reference.mittag_leffler(0.5, 9, t) == pytest.approx(erfcx(9 * np.sqrt(t)), abs=1e-9)
    assert reference.mittag_leffler(1, 9, t) == pytest.approx(np.exp(-9 * t), abs=1e-9)


@pytest.mark.parametrize("alpha", [0.1, 0.3, 0.5, 0.8])
def test_graded_levels_restore_the_order(alpha):
    coarse, fine = decay_error(alpha, 512), decay_error(alpha, 1024)
    assert fine <= 3e-5
    assert math.log2(coarse / fine) == pytest.approx(3 - alpha, abs=0.3)


@pytest.mark.parametrize("alpha", [0.05, 0.2, 0.6, 0.95, 1.0])
def test_graded_levels_are_sound_for_any_nt(alpha):
    errors = [decay_error(alpha, nt) for nt in (2, 3, 5, 17, 100, 3000)]
    assert max(errors) < 0.25  # of a solution that falls from 1 to 0 in two or three steps
    assert errors[-3] > errors[-2] > errors[-1]
    assert errors[-1] < 1e-5


@pytest.mark.parametrize(("alpha", "beta"), [(0.1, 1.1), (0.35, 1.5), (0.9, 1.9)])
def test_graded_levels_need_no_more_iterations(alpha, beta):
    problem = Problem(alpha=alpha, beta=beta, domain=UNIT, initial="sin(pi*x)")
    graded = dataclasses.replace(problem, time_mesh="graded")
    assert abs(solve(graded, 256, 256).iterations - solve(problem, 256, 256).iterations) <= 2


def test_a_grading_of_one_is_uniform():
    problem = Problem(alpha=0.5, beta=2, domain=UNIT, initial=1, time_mesh="graded", grading=1)
    assert solve(problem, 4, 5).t == pytest.approx(np.linspace(0, 1, 6))


@pytest.fixture(scope="module")
def steeply_graded():
    """A problem, and its solution level by level."""
    problem = Problem(alpha=0.1, beta=1.5, domain=UNIT, initial="x*(1-x)", time_mesh="graded")
    return problem, solve(problem, 16, 300, {"solver": "stepping"}).gather()


@pytest.mark.parametrize("name", ["fgmres", "gmres", "preonly"])
def test_graded_levels_are_accurate_whatever_norm_is_tested(steeply_graded, name):
    problem, exact = steeply_graded
    options = {"ksp_type": name, "pc_bilateral_basis": "eigen" if name == "preonly" else "sine"}
    assert reference.relative(solve(problem, 16, 300, options).gather(), exact) < 1e-8


def test_advice_is_for_rough_solutions_with_no_time_mesh_chosen():
    def advice(problem, **changes):
        return solve(dataclasses.replace(problem, **changes), 32, 32).report["advice"]

    decay = Problem(alpha=0.5, beta=1.5, domain=UNIT, initial="sin(pi*x)", space_mesh="uniform")
    assert "graded" in advice(decay)
    assert "graded" in advice(decay, initial=0, source="t^-0.2")
    assert advice(decay, time_mesh="uniform") is None
    assert advice(decay, alpha=1) is None
    assert "graded" in advice(decay, source="x*t^2")
    for late in ("8*(0.7 <= t <= 0.9)", "8*exp(-200*(t - 0.8)^2)", "sin(25*t)"):
        assert advice(decay, source=late) is None
        assert advice(decay, boundary={"x_max": late}) is None
    assert advice(decay, initial=0, source="t^2") is None
    assert advice(decay, initial=1, boundary={"x_min": 1, "x_max": 1}) is None
    for name in "123":
        assert advice(example(name), time_mesh=None) is None
