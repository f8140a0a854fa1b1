"""Formulas as people type or paste them."""

import numpy as np
import pytest

from blochtorrey.expression.formula import Formula

X = np.array([0.2, 0.5, 0.9])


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
