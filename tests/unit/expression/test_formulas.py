"""Formulas: their values, their derivatives, and the texts that are refused."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blochtorrey import InputError
from blochtorrey.expression.derivative import derivative
from blochtorrey.expression.formula import Formula
from blochtorrey.expression.parsing import FUNCTION_NAMES

X = np.array([0.2, 0.5, 0.9])


def value(text):
    return Formula("source", text, ["x"])({"x": X})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2**3^2", 512 - X**2),
        ("1 - x^3 / 2", 1 - X**3 / 2),
        ("2^-1 * sin(pi*x)\n + e", np.sin(np.pi * X) / 2 + np.e),
        ("where(0.3 < x <= 0.5, 7, -1)", [-1, 7, -1]),
        ("(x > 0.3) + (x > 0.6) - (not x > 0.3)", [-1, 1, 2]),
        ("(x < 0.3) | (x > 0.6) & (x < 1)", [1, 0, 1]),
        ("x < 0.3 or x > 0.6", [1, 0, 1]),
        ("max(x, 0.5) * gamma(4)", [3, 3, 5.4]),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "not allowed"),
        ("open(x)", "unknown function 'open'"),
        ("x.real", "not allowed"),
        ("[x][0]", "not allowed"),
        ("lambda: 1", "not allowed"),
        ("'a' * 3", "not allowed"),
        ("sin(x, x)", "takes 1"),
        ("sin(x, out=x)", "not allowed"),
        ("sine(x)", "did you mean 'sin'"),
        ("y", "unknown name 'y'"),
        ("2x", "can't be read"),
        ("", "can't be read"),
        ("1j", "not allowed"),
        ("x # + 1", "comments"),
        ("x > 0 & x < 1", "parentheses"),
        ("~x > 0", "parentheses"),
        ("2πx", "a product needs its"),
        ("x(1 - x)", "a product needs its"),
        ("x²(1 - x)", "a product needs its"),
        ("1½", "a product needs its"),
        ("eˣᵖ", "unknown name 'xp'"),
        ("sin⁻¹(x)", "unknown name 'sin'"),
        ("np.max(x, 0)", r"write min\(a, b\)"),
        ("np.load(x)", "unknown function 'load'"),
        ("os.sin(x)", "not allowed"),
        ("heaviside(x, 0, 1)", "takes 1 or 2"),
        pytest.param("(0 < " * 40 + "x" + " < 1)" * 40, "nested", id="chains"),
        pytest.param("sech(" * 190 + "x" + ")" * 190, "nested", id="definitions"),
        pytest.param("1+" * 6000 + "1", "limit is 10000", id="long"),
        pytest.param("(" * 300 + "x" + ")" * 300, "nested", id="parentheses"),
        pytest.param("-" * 9000 + "x", "nested", id="signs"),
        pytest.param("x+" * 4000 + "x", "nested", id="terms"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        value(text)


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(
    st.lists(st.sampled_from([*"x9.+-*/^(),<&_[]' |²√~", "sin", "where", "not ", "e"]), max_size=12)
)
def test_any_text_is_a_value_or_an_input_error(tokens):
    try:
        with np.errstate(all="ignore"):
            assert np.asarray(value("".join(tokens))).dtype == float
    except InputError as error:
        assert "the formula for source" in str(error)


ARGUMENTS = {
    "where": "u < 0.6, u^2, 1/u",
    "clip": "u, 0.3, 1.5 - u",
    **dict.fromkeys(["arccosh", "acosh"], "u + 1"),
    **dict.fromkeys(["mod", "remainder", "fmod", "rem"], "3*u, 0.83 - u^2/2"),
    **dict.fromkeys(
        ["arctan2", "atan2", "hypot", "minimum", "min", "maximum", "max", "pow", "power"],
        "0.9*u, 0.8 - u^2",
    ),
    **dict.fromkeys(["logical_and", "logical_or"], "u, u > 0.3"),
    "mittag_leffler": "0.7, -2*u",
}


@pytest.mark.parametrize("name", FUNCTION_NAMES)
def test_every_function_has_its_derivative(name):
    formula = Formula("reaction", f"u * {name}({ARGUMENTS.get(name, '0.9*u')})", ["u"])
    expected = (formula({"u": X + 1e-6}) - formula({"u": X - 1e-6})) / 2e-6
    assert derivative(lambda u: formula({"u": u}), X) == pytest.approx(expected, rel=1e-7, abs=1e-9)


def test_a_step_in_u_has_no_slope_even_beside_its_jump():
    formula = Formula("reaction", "u * heaviside(u - 0.5) + mod(u, 0.5)", ["u"])
    u = np.array([0.5 - 1e-9, 0.5 + 1e-9])
    assert derivative(lambda v: formula({"u": v}), u) == pytest.approx([1, 2])


@pytest.mark.parametrize("order", [0.3, 0.8, 1, 1.7])
def test_mittag_leffler_is_its_series(order):
    z = np.array([-3, -0.4, 0, 1.5])
    with mpmath.workdps(60):
        series = [
            sum(mpmath.mpf(at) ** k * mpmath.rgamma(mpmath.mpf(order) * k + 1) for k in range(900))
            for at in z
        ]
    formula = Formula("source", f"mittag_leffler({order}, x)", ["x"])
    assert formula({"x": z}) == pytest.approx(np.array(series, float), rel=1e-11)
