"""A diffusivity that varies: accuracy and iterations."""

import numpy as np
import pytest

import reference
from blochtorrey import NotConvergedError, Problem, solve
from manufactured import manufactured, order

UNIT = [(0, 1)]


@pytest.mark.pairwise
@pytest.mark.parametrize("scale", [0.1, 1])
@pytest.mark.parametrize(
    "kappa",
    [
        "1 + 9*x",
        "5.5 + 4.5*sin(2*pi*x + t)",
        "where(x < 0.5, 1, 10)",
        "1 + 9*(0.3 < x < 0.7)",
    ],
)
@pytest.mark.parametrize(("alpha", "beta", "most"), [(0.35, 1.5, 10), (0.9, 1.9, 25)])
@pytest.mark.parametrize("size", [64, 512])
def test_tenfold_kappa_needs_few_iterations(scale, kappa, alpha, beta, most, size):
    kappa = f"{scale} * ({kappa})"
    problem = Problem(alpha=alpha, beta=beta, kappa=kappa, domain=UNIT, initial="x*(1-x)", source=1)
    assert solve(problem, size, size).iterations <= most


@pytest.mark.parametrize(("alpha", "beta", "most"), [(0.35, 1.5, 10), (0.9, 1.9, 25)])
def test_ten_layers_need_few_iterations(alpha, beta, most):
    keys = {"alpha": alpha, "beta": beta, "domain": UNIT, "initial": "x*(1-x)", "source": 1}
    assert (
        solve(Problem(**keys, kappa="1 + 9*(sin(10*pi*x + 0.1) < 0)"), 256, 256).iterations <= most
    )


def test_smooth_kappa_keeps_second_order():
    problem = manufactured(0.35, 1.5, kappa=lambda x, t: 1 + 9 * x * t)
    assert 1.9 < order(problem, (64, 256), (128, 256)) < 2.2


def test_kappa_as_an_array_equals_its_formula():
    keys = {"alpha": 0.5, "beta": 1.5, "domain": [(0, 1), (0, 1)], "initial": "x*y"}
    t, x, y = np.ix_(np.linspace(0, 1, 6), np.linspace(0, 1, 8), np.linspace(0, 1, 5))
    values = 1 + x + 2 * y + t
    for formula, array in [
        ("1 + x + 2*y + t", values),
        ("1 + x + 2*y", values[0]),
        (["1 + x + 2*y", 3], [values[0, 1:-1, 1:-1], 3]),
    ]:
        ours, expected = (
            solve(Problem(**keys, kappa=k), (7, 4), 5).gather() for k in (array, formula)
        )
        assert reference.relative(ours, expected) < 1e-9


@pytest.mark.parametrize("kappa", ["x^4", "x^8", "where(x > 0.5, 1e-12, 1)", "1e-9 + (t > 0.5)"])
def test_kappa_over_many_orders_is_right_or_refused(kappa):
    problem = Problem(alpha=0.6, beta=1.7, kappa=kappa, domain=UNIT, initial="sin(pi*x)")
    direct = solve(problem, 64, 32, {"pc_type": "lu"}).gather()
    assert reference.relative(solve(problem, 64, 32).gather(), direct) < 1e-6
    try:
        left = solve(problem, 64, 32, {"ksp_pc_side": "left"}).gather()
    except NotConvergedError as error:
        assert "stepping.opts" in str(error)
    else:
        assert reference.relative(left, direct) < 1e-4
