"""Solutions in regions, against Bessel functions and other known ones."""

import numpy as np
import pytest
from scipy import sparse, special
from scipy.sparse.linalg import eigs

import continuous
from blochtorrey import AllAtOnceSystem, solve
from wall_cases import disc

LARGE = pytest.mark.large


def last_error(solution, exact):
    u, expected = solution.level(-1), exact(*np.meshgrid(*solution.axes, indexing="ij"))
    return np.nanmax(abs(u - expected)) / np.nanmax(abs(u))


def first_eigenvalue(wall, nx):
    """With one level, the matrix is h² times the sum of the space operator and 3/2τ."""
    with AllAtOnceSystem(disc(wall, alpha=1, beta=2), nx, 2) as system:
        matrix = sparse.csr_array(system.assemble().getValuesCSR()[::-1]) * (nx / 2) ** 2
    counted = matrix.diagonal() > 3.001
    values = eigs(matrix[counted][:, counted], 2, sigma=0, v0=np.cos(np.arange(counted.sum())))[0]
    return min(value for value in values.real - 3 if value > 1e-6)


@pytest.mark.parametrize("nx", [32, pytest.param(128, marks=LARGE)])
@pytest.mark.parametrize(
    ("wall", "root", "tolerance"),
    [("reflecting", special.jnp_zeros(1, 1)[0], 2e-3), (0, special.jn_zeros(0, 1)[0], 1e-2)],
)
def test_a_discs_first_eigenvalue(nx, wall, root, tolerance):
    assert first_eigenvalue(wall, nx) == pytest.approx(root**2, rel=tolerance)


@pytest.mark.parametrize(
    ("beta", "keys"),
    [(2, {}), (1.5, {"kappa": "0.01 + 0.99*(x > 0.4)", "diffusion_form": "conservative"})],
)
def test_a_reflecting_wall_keeps_the_mass(beta, keys):
    integral = solve(disc("reflecting", beta=beta, **keys), 12, 4, {"ksp_rtol": 1e-5}).integral
    assert integral == pytest.approx(integral[0], rel=1e-9)
    assert integral[0] == pytest.approx(2 * np.pi * special.i1(1), rel=1e-2)


@pytest.mark.parametrize("beta", [1.2, pytest.param(2, marks=LARGE)])
@pytest.mark.parametrize(
    "nx",
    [[24] * 2, [6] * 3, *(pytest.param(nx, marks=LARGE) for nx in ([256] * 2, [48] * 3))],
    ids=str,
)
def test_a_reflecting_disc_or_ball_takes_few_iterations(beta, nx):
    region = " + ".join(f"{name}^2" for name in "xyz"[: len(nx)]) + " < 1"
    problem = disc("reflecting", beta=beta, domain=[(-1, 1)] * len(nx), region=region)
    assert solve(problem, nx, 4).iterations <= 20


@pytest.mark.parametrize("side", [(-1, 1), (-1.1, 1.2)])
def test_a_formula_on_the_wall_has_second_order(side):
    """The formula equals the solution on the wall alone. The smaller box touches the wall."""
    keys = {"alpha": 1, "beta": 2, "initial": "exp(x)*cos(y)", "source": "exp(x)*cos(y)"}
    problem = disc("(1 + t)*exp(x)*cos(y) + 3*(x^2 + y^2 - 1)", domain=[side] * 2, **keys)
    coarse, fine = (
        last_error(solve(problem, nx, 2), lambda x, y: 2 * np.exp(x) * np.cos(y)) for nx in (12, 24)
    )
    assert fine < min(coarse / 3.3, 2e-3)


def test_a_wall_that_is_the_box_has_the_value_on_its_faces():
    keys = {"alpha": 1, "beta": 2, "domain": [(0, 1)], "region": np.ones(3), "initial": "1 + x"}
    assert last_error(solve(disc("1 + x", **keys), 6, 2), lambda x: 1 + x) < 1e-8


def test_an_interval_in_a_longer_box_on_fitted_points():
    keys = {"domain": [(-1.13, 1.3)], "region": "abs(x) < 1", "space_mesh": "fitted"}
    solution = solve(disc(0, initial=1, time_mesh="graded", **keys), 64, 64)
    line = continuous.line(1.5)
    amounts = line.coefficients(lambda x: 1) * continuous.decay(0.6, line.rates, 1.0)
    assert last_error(solution, lambda x: line.modes(x) @ amounts) < 1e-3


@LARGE
def test_a_tolerance_is_met_in_a_disc():
    root = special.jnp_zeros(0, 1)[0]

    def mode(x, y):
        return special.j0(root * np.hypot(x, y))

    solution = solve(disc("reflecting", beta=2, kappa=0.1, initial=mode), tolerance=3e-3)
    decay = continuous.decay(0.6, np.array(0.1 * root**2), 1.0)
    error = last_error(solution, lambda x, y: decay * mode(x, y))
    assert error < solution.report["error_estimate"] < 3e-3
