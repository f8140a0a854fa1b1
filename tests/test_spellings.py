"""Formulas, numbers, choices and callables as people type or paste them."""

import dataclasses
import math
import pydoc

import numpy as np
import pytest

from blochtorrey import Problem, checks, solve
from blochtorrey.expression.formula import Formula
from blochtorrey.readers import problem_file

X = np.array([0.2, 0.5, 0.9])
KEYS = {"alpha": 0.5, "beta": 1.5, "domain": [(0, 1)], "initial": 0}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ln(x) + log₁₀(100)", np.log(X) + 2),
        ("heaviside(x − 0.5)", [0, 0.5, 1]),
        ("np.heaviside(x – 0.5, 1)", [0, 1, 1]),
        ("mod(-x, 0.4)", [0.2, 0.3, 0.3]),
        ("rem(-x, 0.4) + fix(-3*x)", [-0.2, -1.1, -2.1]),
        ("x // 0.4", [0, 1, 2]),
        ("2·π × x ÷ 4", np.pi * X / 2),
        ("α + β_x*κ + Γ(4)", 0.5 + 1.5 * 3 + 6),
        ("-x² + x³ + 2¹⁰ + 3×10⁻²", -(X**2) + X**3 + 1024.03),
        ("eˣ + e⁻ˣ + xᵅ", 2 * np.cosh(X) + np.sqrt(X)),
        ("𝑥^½ + √x + √(4*x) + √4", 4 * np.sqrt(X) + 2),
        ("sin²(x) + cos^2(x)", [1, 1, 1]),
        ("e^{-x}", np.exp(-X)),
        ("|x - 0.5| + 2*||x| - 1|", [1.9, 1, 0.6]),
        ("|x| < 0.3 or |x - 1| < 0.3", [1, 0, 1]),
        ("np.sin(numpy.pi*x) * math.e + scipy.special.erf(0)", np.sin(np.pi * X) * np.e),
        ("np.power(x, 2) + np.clip(x, 0.3, 0.6)", X**2 + [0.3, 0.5, 0.6]),
        ("x.*x + x.^3 - x./4;", X**2 + X**3 - X / 4),
        ("2.*x + 1./x + 2.^x + 2.**x + 1.5.*x + 1e1.*x", 13.5 * X + 1 / X + 2 * 2**X),
        ("01.*x + 1e-02 + 100.05", X + 100.06),
        ("x > 0.3 && x ~= 0.9 || x < 0", [0, 1, 0]),
        ("~(x ≥ 0.5) + 2*!(x ≤ 0.5) + 4*(x ≠ 0.5)", [5, 0, 6]),
        ("1 if x < 0.3 else 2 if x < 0.6 else 3", [1, 2, 3]),
        ("Sin(PI*x)\N{NO-BREAK SPACE}* Sech(x)", np.sin(np.pi * X) / np.cosh(X)),
    ],
)
def test_pasted_formulas(text, expected):
    values = {"x": X, "alpha": 0.5, "beta_x": 1.5, "kappa": 3.0}
    assert Formula("source", text, values)(values) == pytest.approx(np.array(expected))


def solution(**changes):
    return solve(Problem(**{**KEYS, **changes}), 4, 3).gather()


def test_capitals_and_quotes_in_a_problem_file(tmp_path):
    path = tmp_path / "p.toml"
    path.write_text(
        'alpha = "0.5"\nbeta = ["1.5", "2"]\ndomain = [["-1", "1"], [0, "2e0"]]\nt_final = " 2 "\n'
        'initial = 0\ntime_mesh = "Graded"\ngrading = "2"\nboundary = { X_Max = "1" }\n'
        'nx = ["4", 3]\nnt = "3"\n'
    )
    keys = problem_file.read_keys(path, {})
    nx, nt = keys.pop("nx"), keys.pop("nt")
    problem = Problem(**keys)
    plain = {"alpha": 0.5, "beta": [1.5, 2], "domain": ((-1, 1), (0, 2)), "t_final": 2}
    plain |= {"initial": 0, "time_mesh": "graded", "grading": 2, "boundary": {"x_max": "1"}}
    assert {key: getattr(problem, key) for key in plain} == plain
    assert (solve(problem, nx, nt).gather() == solve(Problem(**plain), (4, 3), 3).gather()).all()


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
