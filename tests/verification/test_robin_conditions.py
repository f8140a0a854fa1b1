"""Fluxes that hold u, on faces and on walls, against series and solutions by other methods."""

from dataclasses import replace

import numpy as np
import pytest

import leaky
from blochtorrey import InputError, Problem, solve
from leaky_cases import CLASSICAL, RADIUS, Layers, observed_order

pytestmark = pytest.mark.filterwarnings("ignore:boundary")
LARGE = pytest.mark.large


def slab(flux, **keys):
    common = CLASSICAL | {"domain": [(0, 1)], "initial": 1, "t_final": 0.5}
    return Problem(**common | {"boundary": {"x_min": "reflecting", "x_max": {"flux": flux}}} | keys)


def radiated(r, dimension=1):
    return leaky.radiating_slab(lambda u: 1 - u**4, 2, 0.5, r, dimension, 12)


@pytest.mark.parametrize("tolerance", [1e-4, pytest.param(1e-6, marks=LARGE)])
@pytest.mark.parametrize(
    ("alpha", "ends"), [(1, [0.6596184, 0.3131327]), (0.6, [0.5664784, 0.2868923])]
)
def test_a_slab_cools_to_the_tolerance(alpha, ends, tolerance):
    assert leaky.layered(1, [1], [1], [], 2, [1], alpha, 0.5, [0, 1]) == pytest.approx(
        ends, abs=1e-7
    )
    solution = solve(slab("-2*u", alpha=alpha, probes=[0, 1], tolerance=tolerance))
    found = [row["u"] for row in solution.report["probes"][-2:]]
    assert found == pytest.approx(ends, abs=tolerance * ends[0])
    assert not solution.report["newton_iterations"]


@pytest.mark.parametrize("tolerance", [1e-3, pytest.param(1e-4, marks=LARGE)])
def test_nafems_t4(tolerance):
    cooled = {"flux": "-750*u"}
    boundary = {"x_min": "reflecting", "y_min": 100, "x_max": cooled, "y_max": cooled}
    keys = {"domain": [(0, 0.6), (0, 1)], "kappa": 52, "probes": [0.6, 0.2], "boundary": boundary}
    solution = solve(Problem(alpha=1, beta=2, initial=0, **keys), tolerance=tolerance)
    assert leaky.nafems_t4(0.6, 0.2) == pytest.approx(18.25376, abs=1e-5)
    assert solution.report["probes"][-1]["u"] == pytest.approx(18.25376, rel=tolerance)


@pytest.mark.parametrize(
    ("dimension", "transfer", "sizes"),
    [
        (1, 2, [8, 16, 32, 64]),
        (2, 2, [12, 24, 48]),
        pytest.param(2, 1e9, [12, 24, 48], marks=LARGE),
        pytest.param(2, 2, [16, 32, 64, 128], marks=LARGE),
        pytest.param(2, 1e3, [16, 32, 64, 128], marks=LARGE),
        pytest.param(3, 2, [8, 16, 32], marks=LARGE),
    ],
    ids=str,
)
def test_a_curved_wall_has_order_2(dimension, transfer, sizes):
    errors = Layers(dimension, transfer=transfer).errors(sizes, 200 if sizes[-1] > 48 else 48)
    assert observed_order(errors) > 1.8 and errors[-1] < 2 / sizes[-1] ** 2


@pytest.mark.parametrize("transfer", [1e2, 1e4, 1e12])
def test_a_large_transfer_tends_to_a_given_value(transfer):
    """The rest is the flux over the transfer coefficient, and the flux is about 1."""
    solution = solve(slab(f"{transfer}*(3 - u)", grading=3), 64, 64)
    held = 3 - 2 * leaky.layered(1, [1], [1], [], np.inf, [1], 1, 0.5, solution.axes[0])
    assert np.abs(solution.level(-1) - held).max() < 2 / transfer + 5e-4


@pytest.mark.parametrize("beta", [1.5, pytest.param(1.8, marks=LARGE)])
@pytest.mark.parametrize(("surface", "order"), [("face", 1.8), ("wall", 0.9)])
def test_a_fractional_slab_converges(beta, surface, order):
    """Its integral, against that on a finer grid. The wall lies on a cell's side in all of them."""
    problem = slab("-2*u", beta=beta, times=[0.5])
    if surface == "wall":
        boundary = {"x_min": "reflecting", "region": {"flux": "-2*u"}}
        problem = replace(problem, region="x < 0.75", boundary=boundary)
    *found, fine = (solve(problem, nx, 8).integral[-1] for nx in (16, 32, 64, 128, 2048))
    errors = np.abs(np.subtract(found, fine))
    assert observed_order(errors) > order and errors[-1] < 1e-3


@pytest.mark.parametrize(
    ("flux", "nx"),
    [("1 - u^4", 8), (lambda u: 1 - u**4, 8), pytest.param("1 - u^4", 64, marks=LARGE)],
    ids=["formula", "callable", "fine"],
)
def test_a_face_radiates(flux, nx):
    solution = solve(slab(flux, initial=2, grading=3), nx, 2 * nx)
    assert solution.level(-1) == pytest.approx(radiated(solution.axes[0]), abs=0.1 / nx**2)
    assert solution.report["newton_iterations"]


@LARGE
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_wall_radiates(dimension):
    keys = {"domain": [(-1.1, 1.1)] * dimension, "region": f"{RADIUS[dimension]} < 1", "grading": 3}
    solution = solve(slab(0, initial=2, boundary={"region": {"flux": "1 - u^4"}}, **keys), 28, 32)
    r = np.sqrt(sum(x**2 for x in np.ix_(*solution.axes)))
    exact = radiated(r[r < 1], dimension)
    assert np.abs(solution.level(-1)[r < 1] - exact).max() < 3e-3


@pytest.mark.parametrize(
    "flux", [lambda u: -2 * u, lambda t, u, x: -2 * x * u + 0 * t, "-(u + u*x)"], ids=range(3)
)
def test_a_linear_flux_stays_linear_however_it_is_written(flux):
    solution = solve(slab(flux), 32, 32)
    exact = leaky.layered(1, [1], [1], [], 2, [1], 1, 0.5, solution.axes[0])
    assert solution.level(-1) == pytest.approx(exact, abs=5e-4)
    assert not solution.report["newton_iterations"]


@pytest.mark.parametrize(
    ("form", "loss", "options"),
    [
        ("pointwise", "(1 + 5*t + x^2)*({} - u)", {}),
        ("conservative", "(1 + 5*t + x^2)*({} - u)", {"window": 2}),
        pytest.param("pointwise", "({})^3 - u^3", {"window": 2}, marks=LARGE),
        pytest.param("conservative", "({})^3 - u^3", {}, marks=LARGE),
    ],
    ids=str,
)
def test_data_may_vary_along_the_wall_and_in_time(form, loss, options):
    """u = 1 + t + x + r², with κ = 1 + t + r², in the disc of radius 0.9."""
    u, kappa = "1 + t + x + x^2 + y^2", "(1 + t + x^2 + y^2)"
    source = f"1 - 4*{kappa}" + (form == "conservative") * " - 2*x - 4*(x^2 + y^2)"
    flux = f"{kappa}*(x/0.9 + 1.8) + {loss.format(u)}"
    keys = {"domain": [(-1, 1.03)] * 2, "region": "hypot(x, y) < 0.9", "diffusion_form": form}
    keys |= {"initial": u, "exact": u, "kappa": kappa, "source": source, "time_mesh": "uniform"}
    problem = slab(0, boundary={"region": {"flux": flux}}, **keys)
    coarse, fine = (solve(problem, nx, 4, options).report["error_l2"] for nx in (8, 32))
    assert fine < min(coarse / 10, 3e-3)


def test_a_flux_that_grows_too_fast_for_the_grid_is_refused():
    with pytest.raises(InputError, match=r"x_max.flux grows with u too fast"):
        solve(slab("100*u"), 8, 4)
