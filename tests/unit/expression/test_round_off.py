"""Jumps in a coordinate land where exact fractions put them."""

import math
from fractions import Fraction as F

import numpy as np
import pytest

from blochtorrey.expression.formula import Formula

# Each formula in x and the unit s, with the same in fractions of x / s.
EXACT = {
    "x == 0.7*s": lambda x: x == F(7, 10),
    "x - 0.7*s == 0": lambda x: x == F(7, 10),
    "x <= 0.7*s": lambda x: x <= F(7, 10),
    "x > 0.3*s": lambda x: x > F(3, 10),
    "x != 0": lambda x: x != 0,
    "not x/s - 0.3": lambda x: x == F(3, 10),
    "abs(x - 0.5*s) <= 0.2*s": lambda x: abs(x - F(1, 2)) <= F(1, 5),
    "sqrt((x/s - 0.1)^2 + 0.16) < 0.5": lambda x: abs(x - F(1, 10)) < F(3, 10),
    "s/abs(x - 0.3*s) >= 5": lambda x: abs(x - F(3, 10)) <= F(1, 5),
    "x/s >= 100.3 - 100": lambda x: x >= F(3, 10),
    "heaviside(x - 0.7*s)": lambda x: F(1, 2) if x == F(7, 10) else x > F(7, 10),
    "sign(x - 0.3*s)": lambda x: (x > F(3, 10)) - (x < F(3, 10)),
    "floor(10*x/s)": lambda x: math.floor(10 * x),
    "ceil(x/(0.1*s))": lambda x: math.ceil(10 * x),
    "x % (0.1*s) / s": lambda x: x % F(1, 10),
    "x % (0.2*s) >= 0.1*s": lambda x: x % F(1, 5) >= F(1, 10),
    "sin(10*pi*x/s) > 0": lambda x: 0 < x % F(1, 5) < F(1, 10),
    "x < 1e999": lambda x: True,
}


@pytest.mark.parametrize("text", EXACT)
def test_jumps_agree_with_exact_fractions(text):
    formula = Formula("initial", text, ["x", "s"])
    for low, high, n in [(0, 1, 10), (0, 1, 100), (-1, 1, 20), (-1, 1, 980), (-30, 1, 310)]:
        expected = [float(EXACT[text](low + F(i * (high - low), n))) for i in range(n + 1)]
        for unit in (1.0, 1e-6, 3e-40, 7e8):
            x = np.linspace(low * unit, high * unit, n + 1)
            values = formula({"x": x, "x_min": x[0], "s": np.float64(unit)})
            assert values == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("text", ["t > 0", "t != 0", "ceil(t)", "sin(t) > 0", "t % 1 > 0", "x < t"])
def test_the_smallest_levels_are_after_zero(text):
    values = {"t": np.array([0, 1e-150, 1e-100, 1e-20]), "x": np.zeros(1), "x_min": -1.0}
    assert Formula("source", text, ["x", "t"])(values).tolist() == [0, 1, 1, 1]


def test_more_than_round_off_is_a_difference():
    x = np.array([0.7 - 1e-13, 0.7 + 1e-13])
    assert Formula("initial", "sign(x - 0.7)", ["x"])({"x": x}).tolist() == [-1, 1]


@pytest.mark.parametrize("text", ["u > 0.7", "u > x", "heaviside(u - x, 0)"])
def test_comparisons_of_u_are_exact(text):
    values = {"u": np.array([0.7, np.nextafter(0.7, 1)]), "x": np.array([0.7])}
    assert Formula("reaction", text, ["u", "x"])(values).tolist() == [0, 1]
