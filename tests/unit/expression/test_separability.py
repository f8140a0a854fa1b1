"""What a formula's structure says of its dependence on time, against the rank of its values."""

import tracemalloc

import numpy as np
import pytest

from blochtorrey import Problem, solve
from blochtorrey.model.problem import data_of

KEYS = {"alpha": 0.5, "beta": 1.5, "domain": [(0, 1)], "initial": 1}
T, X = np.linspace(0.01, 1, 60), np.linspace(0, 1, 50)


def profiles_and_values(text):
    field = data_of(Problem(**KEYS, source=text)).source
    arguments = {**field.constants_on([X], 60), "t": T[:, None], "x": X}
    return field.time_profiles(T, [X], 60), field.call(arguments, (60, 50)) + 0 * T[:, None] * X


@pytest.mark.parametrize(
    "text",
    [
        "x",
        "t^alpha * sin(x) - 3/(1 + t)",
        "exp(-(x^2 + 3*t)/2) / (t*(1 + x))",
        "cos(2*pi*(x - t))^2",
        "(x + t)^3",
        "(t*x)^1.5",
        "where(t > 0.5, x*t, sin(x))",
        "(0.2 < t < 0.4 and x > 0.5) * nt",
    ],
)
def test_the_profiles_span_the_values(text):
    profiles, values = profiles_and_values(text)
    fields = np.linalg.lstsq(profiles, values, rcond=None)[0]
    assert profiles.shape[1] <= 8
    assert profiles @ fields == pytest.approx(values, abs=1e-11 * np.abs(values).max())


@pytest.mark.parametrize(
    "text", ["exp(-x*t)", "x < t", "1/(x + t)", "sqrt(x + t)", "2^(x*t)", "sin(x/t)"]
)
def test_what_does_not_separate_has_no_profiles(text):
    assert profiles_and_values(text)[0] is None


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *((text, True) for text in ("-u/0.1", "x*(t - u)/2 + sin(t)", "where(x > 0.5, u, -2*u)")),
        *((text, False) for text in ("u*u", "t*u", "1/u", "abs(u)", "where(u > 0, u, 0)", "u/t")),
    ],
)
def test_linear_reactions_are_told_from_others(text, expected):
    assert data_of(Problem(**KEYS, reaction=text)).reaction.is_affine == expected


def test_levels_are_expanded_only_when_asked_for():
    problem, nx, nt = Problem(**{**KEYS, "domain": [(0, 1)] * 2}, source="x*t"), 64, 4000
    tracemalloc.start()
    solution = solve(problem, nx, nt, {"options_file": "fastest.opts"})
    middle, peak = solution.at(0.5), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * nx**2 * nt / 8
    assert middle == pytest.approx(solve(problem, nx, 100).at(0.5), abs=1e-3)


@pytest.mark.parametrize("source", ["delta(x - t)", "t*delta(x - 0.5 - 0.3*sin(6*t))"])
def test_a_moving_delta_is_not_taken_for_a_product(source):
    problem = Problem(alpha=0.6, beta=1.6, domain=[(0, 1)], initial=0, source=source)
    expected = solve(problem, 64, 64, {"window": 4}).gather()
    found = solve(problem, 64, 64, {"time_basis": "auto"}).gather()
    np.testing.assert_allclose(found, expected, atol=1e-7 * expected.max())
