import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blochtorrey import InputError, Problem, solve
from blochtorrey.expression.derivative import derivative
from blochtorrey.expression.formula import Formula
from blochtorrey.expression.parsing import FUNCTION_NAMES

X = np.array([0.2, 0.5, 0.9])
KEYS = {"alpha": 0.5, "beta": 1.5, "domain": [(0, 1)], "initial": 0}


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
        ({"initial": None}, "initial must be"),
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
