"""A problem's arguments: the forms that they may take, and the values that are refused."""

import dataclasses
import math
import pickle
import pydoc

import numpy as np
import pytest

from blochtorrey import InputError, Problem, checks, solve

KEYS = {"alpha": 0.5, "beta": 1.5, "domain": [(0, 1)], "initial": 0}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"alpha": 0}, "0 < alpha <= 1"),
        ({"alpha": "half"}, "alpha must be"),
        ({"alpha": True}, "alpha must be"),
        ({"beta": 1}, "1 < beta <= 2"),
        ({"beta": [1.5, 1.6]}, "beta has 2 values"),
        ({"kappa": -1}, "0 < kappa"),
        ({"kappa": "x - 0.5"}, "kappa is -0.25 at x = 0.25"),
        ({"t_final": float("nan")}, "t_final must be"),
        ({"domain": [0, 1]}, "domain must list"),
        ({"domain": [(1, 0)]}, "low < high"),
        ({"initial": None}, "needs a value for initial"),
        ({"initial": "9^9^9"}, "initial must be a finite"),
        ({"initial": np.ones((3, 5))}, r"shape \(3, 5\), but the domain is 1D"),
        ({"source": np.ones((0, 5))}, "holds no values"),
        ({"initial": np.array([0, 1, np.nan, 1, 0])}, "initial is nan at x = 0.5"),
        ({"initial": lambda x: np.ones(9)}, "shape"),
        ({"initial": lambda x: 1j * x}, "real numbers"),
        ({"source": lambda a, b, c: 0}, r"arguments \(x, t\)"),
        ({"source": "log(0.6 - t)"}, "source is nan at x = 0.25, t = 1"),
        ({"source": "u"}, "unknown name 'u'"),
        ({"reaction": "log(u)"}, "reaction is -inf"),
        ({"boundary": {"y_min": 1}}, "no face 'y_min'"),
        ({"boundary": {"x_max": "1/(t - 0.5)"}}, "boundary.x_max is inf at x = 1, t = 0.5"),
        ({"time_mesh": "log"}, "uniform, graded"),
        ({"time_mesh": "graded", "grading": 0.5}, "at least 1"),
        ({"grading": 2}, "needs time_mesh"),
        ({"alpha": "1.5"}, "0 < alpha <= 1, not '1.5'"),
        ({"t_final": "nan"}, "t_final must be"),
        ({"domain": ["01"]}, "domain must list"),
        ({"time_mesh": "graded", "grading": "0.5"}, "at least 1"),
        ({"boundary": {"x_min": 1, "X_MIN": 2}}, "x_min twice"),
        ({"initial": np.vectorize(lambda x: 0 if x < 0.5 else 1j)}, "real numbers"),
    ],
)
def test_bad_problems(change, cause):
    with pytest.raises(InputError, match=cause):
        solve(Problem(**{**KEYS, **change}), 4, 4)


def test_every_way_of_giving_data_agrees():
    def solution(**data):
        return solve(Problem(**{**KEYS, **data}), 4, 3).gather()

    x = np.linspace(0, 1, 5)
    expected = solution(initial="alpha*beta*kappa*t_final * nx/nt * x")
    for initial in (x, x[1:-1], list(x), lambda x: x, lambda s, scale=1: scale * s, np.positive):
        assert solution(initial=initial) == pytest.approx(expected)


def test_a_problem_can_be_sent_between_ranks():
    problem = Problem(**KEYS, source="x*t")
    copy = pickle.loads(pickle.dumps(problem))
    assert (solve(copy, 4, 3).gather() == solve(problem, 4, 3).gather()).all()


def solution(**changes):
    return solve(Problem(**{**KEYS, **changes}), 4, 3).gather()


def test_checks_return_the_plain_value():
    assert checks.one_of("key", "AIJ", ["dense", "aij"]) == "aij"
    assert checks.whole_number("key", "64", 2) == 64
    assert Problem(**{**KEYS, "beta": "2"}).beta == 2.0


@pytest.mark.parametrize(
    ("key", "function", "formula"),
    [
        ("initial", lambda x: 0 if x < 0.5 else 0.3, "0.3 * (x >= 0.5)"),
        ("initial", lambda x: x > 0.4 and 0.3, "0.3 * (x > 0.4)"),
        ("initial", math.sin, "sin(x)"),
        ("source", lambda t: 0 if t < 0.5 else 0.3, "0.3 * (t >= 0.5)"),
        ("source", lambda t, x: max(0, x - 2 * t + 1), "max(0, x - 2*t + 1)"),
        ("source", lambda s, time: s * time**2, "x * t^2"),
        ("kappa", lambda x: 1 if x < 0.4 else 2.5, "where(x < 0.4, 1, 2.5)"),
        ("reaction", lambda u, x: 1 if x < 0.4 else 0.5 - u**2, "where(x < 0.4, 1, 0.5 - u^2)"),
    ],
)
def test_vectorized_functions(key, function, formula):
    assert solution(**{key: np.vectorize(function)}) == pytest.approx(solution(**{key: formula}))


def test_help_describes_every_argument():
    text = pydoc.render_doc(Problem)
    assert all(f" {f.name}: " in Problem.__doc__ for f in dataclasses.fields(Problem) if f.init)
    assert "0 < α ≤ 1" in text and "1 < β ≤ 2" in text
