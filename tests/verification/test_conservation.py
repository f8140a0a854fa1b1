"""Conservation and symmetry with walls: jumps in the data, fluxes, and very long times."""

import numpy as np
import pytest

from blochtorrey import solve
from wall_cases import SQUARE, closed


def test_a_step_in_a_region_keeps_its_mass():
    solution = solve(closed(region="x < 0.9", initial="x < 0.1", space_mesh="fitted"), 32, 4)
    assert solution.integral == pytest.approx(0.1, rel=1e-7)


@pytest.mark.parametrize("flux", ["y + x < 0.2", lambda y: y < 0.2])
def test_a_heater_on_part_of_a_face(flux):
    faces = dict.fromkeys(("x_max", "y_min", "y_max"), "reflecting") | {"x_min": {"flux": flux}}
    problem = closed(domain=SQUARE, initial=0, boundary=faces, space_mesh="fitted")
    solution = solve(problem, 8, 4)
    assert solution.integral == pytest.approx(0.2 * solution.t, rel=1e-6)


def test_a_flux_with_a_pointwise_kappa_has_second_order():
    faces = {"x_min": {"flux": 1}, "x_max": 0}
    problem = closed(kappa="1 + 3*x", initial="1 - x", boundary=faces)
    solution = solve(problem, 16, 4)
    assert solution.level(-1) == pytest.approx(1 - solution.axes[0], abs=1e-8)


def test_a_symmetric_problem_in_a_region_stays_symmetric():
    problem = closed(domain=[(-1, 1)] * 2, region="hypot(x, y) < 1", initial="exp(x + y)")
    u = solve(problem, 12, 4).level(-1)
    assert u == pytest.approx(u.T, rel=1e-6, nan_ok=True)


@pytest.mark.pairwise
@pytest.mark.parametrize("t_final", [1e4, 1e12])
@pytest.mark.parametrize("options", [{}, {"window": 8}, {"time_basis": "auto", "window": 40}])
@pytest.mark.parametrize(
    ("keys", "level"),
    [
        ({}, 0.5),
        ({"kappa": "1 + 9*(x > 0.5)"}, 0.325 / 1.1),
        ({"kappa": "1 + 9*(x > 0.5)", "diffusion_form": "conservative"}, 0.5),
        ({"region": "x < 0.75"}, 0.375),
    ],
)
def test_a_closed_problem_at_long_times(keys, level, options, t_final):
    problem = closed(alpha=0.9, beta=1.7, t_final=t_final, time_mesh="graded", **keys)
    u = solve(problem, 32, 48, {"start_ksp_rtol": 1e-13, **options}).level(-1)
    assert u[:24] == pytest.approx(level, abs=1e-5)


@pytest.mark.parametrize("options", [{}, {"window": 8}, {"time_basis": "compressed"}])
@pytest.mark.parametrize("inflow", ["source", "flux"])
def test_a_slow_inflow_between_closed_walls(inflow, options):
    faces = {"x_min": {"flux": 1e-12}, "x_max": "reflecting"}
    keys = {"source": 1e-12} if inflow == "source" else {"boundary": faces}
    u = solve(closed(t_final=1e11, time_mesh="graded", **keys), 64, 48, options).level(-1)
    assert u == pytest.approx(0.6, rel=1e-8)


def test_a_slow_inflow_on_a_grid_that_is_sampled_as_products():
    solution = solve(closed(t_final=1e11, time_mesh="graded", source=1e-12), 4096, 64)
    assert solution.level(-1) == pytest.approx(0.6, rel=1e-6)


def test_a_reaction_between_closed_walls_for_too_long():
    with pytest.warns(UserWarning, match="round-off may shift the mean"):
        solve(closed(reaction="-1e-10*u", t_final=1e10), 8, 4)


@pytest.mark.parametrize(("initial", "integral"), [(0, 0), (2, 2 * np.pi), ("x^2", np.pi / 4)])
def test_the_first_integral_is_that_of_the_initial_data(initial, integral):
    keys = {"domain": [(-1, 1)] * 2, "region": "hypot(x, y) < 1", "boundary": {"region": 5}}
    solution = solve(closed(initial=initial, **keys), 30, 2)
    assert solution.integral[0] == pytest.approx(integral, rel=1e-2)
