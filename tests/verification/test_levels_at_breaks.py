"""Graded levels that start afresh at each break, and that resolve the start of a long run."""

import math

import numpy as np
import pytest

import continuous
import reference
from blochtorrey import Problem, load, save, solve
from blochtorrey.numerics.time_mesh import default_grading, graded_levels

NX = 8
KEYS = {"beta": 1.7, "kappa": 0.1, "domain": [(0, 1)], "initial": 0, "time_mesh": "graded"}


def time_error(solution, pulses, t=None):
    """Against the exact solution on the same points."""
    t, alpha = t or solution.t[-1], solution.problem.alpha
    rates, modes = np.linalg.eigh(0.1 * reference.riesz(1.7, NX) * NX**1.7)
    response = sum(continuous.response(alpha, rates, t, *pulse) for pulse in pulses)
    return reference.relative(solution.at(t)[1:-1], modes @ (response * modes.sum(axis=0)))


def test_a_late_pulse_has_the_full_order():
    problem = Problem(**KEYS, alpha=0.3, source="0.8 <= t <= 0.85")
    coarse, fine = (solve(problem, NX, nt) for nt in (256, 512))
    assert {0.8, 0.85} <= set(coarse.t)
    assert all(time_error(coarse, [(0.8, 0.85)], t) < 1e-4 for t in (0.81, 0.85, 0.86, 1.0))
    ratio = time_error(coarse, [(0.8, 0.85)]) / time_error(fine, [(0.8, 0.85)])
    assert math.log2(ratio) == pytest.approx(2.7, abs=0.3)


@pytest.mark.parametrize("alpha", [0.1, 0.5, 0.8, 1])
def test_a_pulse_of_30_ns_in_1_ms(alpha):
    problem = Problem(**KEYS, alpha=alpha, t_final=1e-3, source="5e-4 < t < 5.0003e-4")
    assert time_error(solve(problem, NX, 400), [(5e-4, 5.0003e-4)]) < 1e-3


@pytest.mark.parametrize("options", [{}, {"window": 7}, {"ksp_type": "bicg"}])
def test_a_square_wave(options):
    solution = solve(Problem(**KEYS, alpha=0.6, t_final=30, source="t % 10 >= 5"), NX, 200, options)
    assert time_error(solution, [(5, 10), (15, 20), (25, 30)]) < 3e-4


def test_given_breaks_serve_a_callable_and_are_saved(tmp_path):
    keys = {**KEYS, "time_mesh": None, "breaks": [0.6, 0.3, 5]}
    solution = solve(Problem(**keys, alpha=0.5, source=lambda t: (t >= 0.3) & (t < 0.6)), NX, 300)
    assert time_error(solution, [(0.3, 0.6)]) < 1e-4
    save(solution, tmp_path / "u.h5")
    assert load(tmp_path / "u.h5").at(0.6000001) == pytest.approx(solution.at(0.6000001))


def test_too_many_breaks_for_nt_get_a_warning():
    with pytest.warns(UserWarning, match="19 times, and nt = 16 is too few"):
        solve(Problem(**KEYS, alpha=0.5, source="floor(20*t)"), NX, 16)


@pytest.mark.parametrize("alpha", [0.3, 0.8, 1])
def test_a_long_run_resolves_its_early_levels(alpha):
    keys = {"alpha": alpha, "beta": 2, "domain": [(0, 1)], "initial": "sin(pi*x)"}
    solution = solve(Problem(**keys, t_final=1e8, time_mesh="graded"), 4, 512)
    t, rate = np.geomspace(1e-4, 1e8, 60), (8 * math.sin(math.pi / 8)) ** 2
    assert solution.at(t)[:, 2] == pytest.approx(reference.mittag_leffler(alpha, rate, t), abs=1e-3)


def test_plain_graded_levels_are_the_released_ones():
    solution = solve(Problem(**KEYS, alpha=0.5, t_final=30, source="sqrt(t)"), NX, 20)
    assert solution.t == pytest.approx(30 * graded_levels(20, default_grading(0.5)), rel=1e-15)
