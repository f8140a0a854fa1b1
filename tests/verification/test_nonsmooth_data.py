"""Jumps, kinks, narrow peaks and point masses in the initial value and the source."""

import math

import numpy as np
import pytest
from scipy import special

from blochtorrey import Problem, solve
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.model.sizes import Sizes

pytestmark = pytest.mark.filterwarnings("error")
K = np.pi * np.arange(1, 41)


def problem(dimension=1, **changes):
    keys = {"alpha": 1, "beta": 1.5, "domain": [(0, 1)] * dimension, "initial": 0}
    return Problem(**{**keys, "space_mesh": "fitted", **changes})


def heat_errors(initial, coefficients, sizes, **changes):
    """Times nx², from the sine series at t = 0.02."""
    given = problem(beta=2, initial=initial, t_final=0.02, **changes)
    errors = []
    for nx in sizes:
        x = np.linspace(0, 1, nx + 1)
        exact = np.sin(np.outer(x, K)) @ (coefficients * np.exp(-0.02 * K**2))
        errors.append(nx**2 * np.abs(solve(given, nx, 1024).level(1024) - exact).max())
    return np.array(errors)


BOX = 2 * (np.cos(0.3 * K) - np.cos(0.61 * K)) / K
TENT = 4 * np.sin(0.43 * K) * (1 - np.cos(0.2 * K)) / K**2


@pytest.mark.parametrize(
    ("initial", "coefficients"),
    [
        ("0.3 < x < 0.61", BOX),
        (lambda x: (x > 0.3) & (x < 0.61), BOX),
        ("max(0, 0.2 - abs(x - 0.43))", TENT),
    ],
)
def test_the_error_constant_ignores_where_a_jump_or_kink_falls(initial, coefficients):
    errors = heat_errors(initial, coefficients, (50, 57, 71))
    assert errors.max() < min(1.1 * errors.min(), 3)


@pytest.mark.parametrize(
    ("initial", "mesh"),
    [
        ("exp(-((x - 0.4123)/1e-5)^2) / (1e-5*sqrt(pi))", "fitted"),
        ("delta(x - 0.4123)", "fitted"),
        ("delta(x - 0.4123)", "uniform"),
    ],
)
def test_a_point_release_follows_the_heat_kernel(initial, mesh):
    errors = heat_errors(initial, 2 * np.sin(0.4123 * K), (31, 100), space_mesh=mesh)
    assert errors.max() < 14  # the kernel's second derivative reaches 50


def steady(source, nx):
    given = problem(domain=[(-1, 1)], source=source, t_final=1e3)
    return Mesh(given, Sizes((nx,), 8)).axes[0].points, solve(given, nx, 8).level(8)


def green(x, y, s=0.75):
    """Of the Riesz derivative of order 2s on (-1, 1)."""
    r = (1 - x * x) * (1 - y * y) / (x - y) ** 2
    integral = r**s / s * special.hyp2f1(0.5, s, s + 1, -r)
    return np.abs(x - y) ** (2 * s - 1) * integral / (4**s * special.gamma(s) ** 2)


def test_second_order_below_beta_2():
    nodes, weights = np.polynomial.legendre.leggauss(40)
    for nx in (61, 128, 250):
        x, u = steady("-0.2 < x < 0.3", nx)
        far = np.abs(x) > 0.5
        exact = green(x[far, None], 0.05 + 0.25 * nodes) @ weights / 4
        assert nx**2 * np.abs(u[far] - exact).max() < 0.5
        x, u = steady("delta(x - 0.05)", nx)
        assert nx**2 * np.abs(u[far] - green(x[far], 0.05)).max() < 2


def test_a_moving_front():
    # u = max(x - a, 0)^2 with a = 0.3 + 0.4 t, whose source jumps at the front.
    exact, source = (
        "max(x - 0.3 - 0.4*t, 0)^2",
        "-0.8*max(x - 0.3 - 0.4*t, 0) - 2*(x > 0.3 + 0.4*t)",
    )
    keys = {"initial": exact, "exact": exact, "boundary": {"x_max": exact}}
    for nx in (23, 60):
        report = solve(problem(beta=2, source=source, **keys), nx, 64).report
        assert nx**2 * report["error_max"] < 0.3


@pytest.mark.parametrize(("low", "at"), [(0, 0.7), (-0.7, 0)])
def test_a_point_release_spreads_as_the_heat_kernel(low, at):
    keys = {"alpha": 1, "beta": 2, "domain": [(low, low + 1)], "t_final": 0.01}
    u = solve(Problem(**keys, initial=f"where(x == {at}, nx, 0)"), 100, 64).gather()
    assert u[-1, 70] == pytest.approx(1 / math.sqrt(4 * math.pi * 0.01), rel=2e-3)
