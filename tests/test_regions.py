"""Solutions in regions, against Bessel functions and other known ones."""

import h5py
import numpy as np
import pytest
from scipy import sparse, special
from scipy.sparse.linalg import eigs

import continuous
from blochtorrey import AllAtOnceSystem, InputError, Problem, solve
from blochtorrey.accuracy.resolution.unresolved import unresolved_features
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime.petsc import MPI
from blochtorrey.studies import jobs
from blochtorrey.studies.compare import compare
from blochtorrey.studies.spectrum import Spectrum
from wall_cases import DOMAIN, PIECES
from wall_reference import difference

LARGE = pytest.mark.large


def disc(wall, **keys):
    shape = {"domain": [(-1, 1)] * 2, "region": "x^2 + y^2 < 1", "boundary": {"region": wall}}
    return Problem(**{"alpha": 0.6, "beta": 1.5, "initial": "exp(x) + y", **shape, **keys})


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


@pytest.mark.filterwarnings("ignore:.* has a dip")
@pytest.mark.parametrize("wall", [1, "reflecting"])
def test_data_need_not_be_defined_outside(wall):
    def solution(root):
        keys = {"kappa": f"0.1 + {root}", "initial": f"1 + {root}", "source": f"t*{root}"}
        shape = {"domain": [(-1.2, 1.1)], "region": "x^2 < 1", "diffusion_form": "conservative"}
        return solve(disc(wall, reaction=f"{root}/u", **keys, **shape), 9, 2).gather()

    assert difference(solution("sqrt(1 - x^2)"), solution("sqrt(abs(1 - x^2))")) < 1e-8


def test_data_of_the_regions_shape_are_its_voxels():
    image = np.where(PIECES.given, 1 + np.arange(20).reshape(5, 4), np.nan)

    def voxel(x, y):
        return image[(x * 5).astype(int), ((y + 1) / 1.5 * 4).astype(int)]

    keys = {"domain": DOMAIN[:2], "region": PIECES.given, "diffusion_form": "conservative"}
    problems = (disc("reflecting", kappa=data, initial=data, **keys) for data in (image, voxel))
    assert difference(*(solve(problem, [7, 8], 2).gather() for problem in problems)) < 1e-7


def test_an_empty_region_has_no_spectrum():
    problem = disc(0, region="x > 5")
    with pytest.raises(InputError, match="holds none"):
        Spectrum(problem, Sizes.checked(problem, 4, 2))


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"initial": "1 + exp(-1000*((x - 0.9)^2 + (y - 0.9)^2))"}, None),
        ({"initial": "1 + exp(-1000*(x^2 + y^2))"}, "initial has a peak"),
        ({"initial": "delta(x - 0.9)"}, None),
        ({"initial": "delta(x - 0.9)*delta(y + 0.9)"}, "y = -0.9, which is not inside the region"),
        ({"boundary": {"region": "exp(-1e4*(t - 0.3)^2)"}}, "boundary.region has a peak"),
    ],
)
def test_warnings_heed_the_region(keys, warning):
    points, times = np.linspace(-1, 1, 8), np.linspace(0, 1, 3)
    texts = unresolved_features(disc(0, **keys), [points] * 2, times)
    assert [warning in text for text in texts] == [True] if warning else not texts


@pytest.mark.parametrize(("place", "is_near"), [(0.97, True), (0.5, False)])
def test_a_delta_beside_a_reflecting_wall(place, is_near):
    problem = disc("reflecting", initial=f"delta(x - {place})*delta(y)")
    texts = unresolved_features(problem, [np.linspace(-1, 1, 33)] * 2, np.linspace(0, 1, 3))
    assert ["its mass may not be 1" in text for text in texts] == [True] * is_near


def test_compare_sees_differences_inside_a_region(monkeypatch):
    monkeypatch.setattr(jobs, "can_start_processes", lambda: False)
    problem = disc(0, domain=[(-1, 2)], region="x^2 < 1", initial=1)
    methods = [("tight", {}), ("loose", {"ksp_rtol": "1e-2"})]
    _, loose = compare(problem, Sizes.checked(problem, 16, 3), methods, 60, MPI.COMM_SELF)
    assert 1e-9 < loose["difference"] < 0.1


def test_the_options_for_walls(cli):
    (cli.folder / "rod.toml").write_text("alpha = 1\nbeta = 2\ndomain = [[0, 1]]\ninitial = 0\n")
    walls = "-region x<0.7 -boundary region=reflecting,x_min=flux:2 -diffusion_form conservative"
    cli.report(f"solve -problem rod.toml -nx 8 -nt 2 -kappa 1+x -exact 0 {walls} -output u.h5")
    with h5py.File(cli.folder / "u.h5") as file:
        assert file["diagnostics/integral"][:] == pytest.approx([0, 1, 2])
        assert np.array_equal(np.isnan(file["u"][-1]), file["x"][:] > 0.7)
