"""Dirichlet, Neumann and periodic faces, and the conservative form, against known solutions."""

import math

import numpy as np
import pytest

import continuous
import reference
from blochtorrey import Problem, solve

CONSERVATIVE = {"diffusion_form": "conservative"}


def problem_with(**keys):
    return Problem(**{"alpha": 0.6, "beta": 1.5, "domain": [(0, 1)], "initial": "exp(x)", **keys})


def orders(errors):
    return -np.diff(np.log2(errors))


@pytest.mark.parametrize(
    ("boundary", "mode"), [("reflecting", "cos(2*pi*x)"), ("periodic", "sin(2*pi*x + 1)")]
)
def test_modes_decay_by_mittag_leffler_at_second_order(boundary, mode):
    problem = problem_with(boundary=boundary, initial=mode, kappa=0.3, time_mesh="graded")
    decay = continuous.decay(0.6, np.array(0.3 * (2 * np.pi) ** 1.5), 1.0)
    levels = (solve(problem, nx, 128).gather() for nx in (8, 16, 32))
    errors = [reference.relative(u[-1], decay * u[0]) for u in levels]
    assert orders(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("beta", [1.5, 2])
@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
def test_mass_holds_with_a_hundredfold_jump(beta, boundary):
    keys = {"beta": beta, "boundary": boundary, "kappa": "0.01 + 0.99*(x > 0.4)", **CONSERVATIVE}
    solution = solve(problem_with(**keys), 24, 6, {"ksp_rtol": 1e-5})
    assert solution.gather().mean(axis=1) == pytest.approx(solution.integral, rel=1e-12)
    assert solution.integral == pytest.approx(solution.integral[0], rel=1e-9)
    assert solution.integral[0] == pytest.approx(math.e - 1, rel=1e-4)


def test_a_flux_adds_mass_as_a_power_of_time():
    boundary = {"x_min": {"flux": 2}, "x_max": "reflecting"}
    solution = solve(problem_with(initial=0, boundary=boundary, time_mesh="graded"), 8, 256)
    assert reference.relative(solution.integral, 2 * solution.t**0.6 / math.gamma(1.6)) < 2e-5


@pytest.mark.parametrize("beta", [1.3, 1.7])
def test_a_flux_has_second_order_on_fitted_points(beta):
    """Between a unit flux and a mirror, u tends to t + 2 Σ cos(kπx)/(kπ)^β."""
    keys = {"alpha": 1, "beta": beta, "t_final": 20, "space_mesh": "fitted", "initial": 0}
    problem = problem_with(**keys, boundary={"x_min": {"flux": 1}, "x_max": "reflecting"})
    k = np.pi * np.arange(1, 4001)
    tapered = np.exp(-30 * (k / k[-1]) ** 8) / k**beta  # the plain sum converges too slowly

    def error(nx):
        solution = solve(problem, nx, 32)
        expected = 20 + 2 * np.cos(np.outer(solution.axes[0], k)) @ tapered
        return np.abs(solution.level(-1) - expected).max()

    assert orders([error(16), error(32)]) > 1.8


def test_a_mirror_and_a_value_give_half_of_the_doubled_interval():
    solution = solve(problem_with(initial=1, boundary={"x_min": "reflecting"}), tolerance=1e-3)
    line = continuous.line(1.5)
    amounts = line.coefficients(lambda x: 1) * continuous.decay(0.6, line.rates, 1.0)
    error = reference.relative(solution.level(-1), line.modes(solution.axes[0]) @ amounts)
    assert error < solution.report["error_estimate"] < min(1e-3, 4 * error)


@pytest.mark.parametrize(
    ("keys", "expected", "tolerance"),
    [
        ({**CONSERVATIVE, "space_mesh": "fitted"}, 5 / 11, 1e-6),
        (CONSERVATIVE, 5 / 11, 3e-3),
        ({}, 0.25, 1e-6),
    ],
)
def test_a_wall_of_two_layers(keys, expected, tolerance):
    wall = {"kappa": "0.1 + 0.9*(x > 0.5)", "boundary": {"x_max": 1}, "initial": 0}
    u = solve(problem_with(alpha=1, beta=2, t_final=200, **wall, **keys), 64, 32).level(-1)
    assert u[16] == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(
    "nx", [[12, 10], *(pytest.param(nx, marks=pytest.mark.large) for nx in ([2048], [128, 128]))]
)
def test_closed_faces_take_no_more_iterations_than_valued_ones(nx):
    def iterations(boundary):
        problem = problem_with(beta=1.2, domain=[(0, 1)] * len(nx), source="x*t", boundary=boundary)
        return solve(problem, nx, 16).iterations

    assert iterations("reflecting") == iterations("periodic") == 1
    mixes = [{"x_min": "reflecting"}, {"x_max": {"flux": 1}}]
    assert max(map(iterations, mixes)) <= iterations(None)


@pytest.mark.parametrize("nx", [16, pytest.param(128, marks=pytest.mark.large)])
@pytest.mark.parametrize(("beta", "boundary"), [(1.2, None), (2, None), (1.6, "reflecting")])
def test_a_tenfold_conservative_kappa_takes_few_iterations(nx, beta, boundary):
    keys = {"domain": [(-1, 1)] * 2, "kappa": "0.1 + 0.9*(x^2 + y^2 < 0.4)", **CONSERVATIVE}
    assert solve(problem_with(beta=beta, boundary=boundary, **keys), nx, 6).iterations <= 20


@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
def test_a_point_mass_is_whole_on_a_closed_face_and_lost_beyond_it(boundary):
    initial = "delta(x) + 2*delta(x - 0.02) + 4*delta(x - 1)"
    solution = solve(problem_with(boundary=boundary, initial=initial), 8, 2)
    assert solution.integral == pytest.approx(7)
    assert not solution.report["warnings"]
    with pytest.warns(UserWarning, match="no effect"):
        beyond = problem_with(boundary=boundary, initial="delta(x + 0.3) + delta(x - 1.02)")
        assert not solve(beyond, 8, 2).gather().any()


def test_boundary_values_at_beta_2_are_dirichlet_conditions():
    exact = "(1 + t) * (x^2 + x*y + 1)"
    keys = {"alpha": 0.5, "beta": 2, "domain": [(0, 1), (1, 2)], "initial": exact, "exact": exact}
    source = "t^0.5/gamma(1.5) * (x^2 + x*y + 1) - 2*(1 + t)"
    faces = dict.fromkeys(["x_min", "x_max", "y_min", "y_max"], exact)
    solution = solve(Problem(**keys, source=source, boundary=faces), (5, 8), 6)
    t, x, y = np.ix_(solution.t, *solution.axes)
    assert reference.relative(solution.gather(), (1 + t) * (x**2 + x * y + 1)) < 1e-10
