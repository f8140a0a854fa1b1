"""Jumps and thin walls that nested grids would miss alike, and closed domains at long times."""

import numpy as np
import pytest

from blochtorrey import solve
from blochtorrey.accuracy.resolution.unresolved import unresolved_features
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.model.sizes import Sizes
from wall_cases import SQUARE, STEADY, closed


def test_a_step_in_a_region_keeps_its_mass():
    solution = solve(closed(region="x < 0.9", initial="x < 0.1", space_mesh="fitted"), 32, 4)
    assert solution.integral == pytest.approx(0.1, rel=1e-7)


@pytest.mark.parametrize("flux", ["y + x < 0.2", lambda y: y < 0.2])
def test_a_heater_on_part_of_a_face(flux):
    faces = dict.fromkeys(("x_max", "y_min", "y_max"), "reflecting") | {"x_min": {"flux": flux}}
    problem = closed(domain=SQUARE, initial=0, boundary=faces, space_mesh="fitted")
    solution = solve(problem, 8, 4)
    assert solution.integral == pytest.approx(0.2 * solution.t, rel=1e-6)


def test_the_estimate_sees_a_jump_that_its_halved_grids_round_alike():
    problem = closed(kappa="where(x < 0.2, 0.1, 1)", t_final=50, time_mesh="graded")
    solution = solve(problem, 32, 48, {"estimate_error": True})
    error = np.abs(solution.level(-1) / (0.68 / 2.8) - 1).max()  # ∫u/κ is conserved
    assert 1e-3 < error < solution.report["error_estimate"]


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


@pytest.mark.parametrize(
    ("dimension", "region", "text"),
    [
        (1, "abs(x - 0.415) > 0.005", "may leak"),
        (2, "abs(x + y - 0.1) > 0.06", "may leak"),
        (2, "abs(x - 0.1) > 0.02 or y > 0", "may leak"),
        (2, "abs(y - 0.013) < 0.005 or abs(x) > 0.5", "may miss it"),
        (2, "x^2 + y^2 < 25", "the whole box"),
        (2, "0.5 < hypot(x, y) < 1", None),
        (2, "-0.8 < y < 0.9 - 1.9*abs(x)", None),
        (3, "x^2 + y^2 + z^2 > 0.6", None),
    ],
)
def test_what_a_grid_cannot_show_of_a_region(dimension, region, text):
    problem = closed(domain=[(-1, 1)] * dimension, region=region, initial=1)
    texts = unresolved_features(problem, [np.linspace(-1, 1, 17)] * dimension, np.linspace(0, 1, 3))
    assert [text in each for each in texts] == [True] if text else not texts


def test_the_advised_grid_closes_a_thin_wall():
    problem = closed(region="not 0.41 < x < 0.42", initial="x < 0.3", space_mesh="fitted")
    with pytest.warns(UserWarning, match="nx = 128 or more"):
        solve(problem, 64, 4)
    solution = solve(problem, 128, 4, {"solver": "stepping"})
    assert solution.level(-1)[solution.axes[0] > 0.42] == pytest.approx(0, abs=1e-9)


def test_a_flux_that_the_region_does_not_reach():
    with pytest.warns(UserWarning, match="x_min.flux has no effect"):
        solve(closed(region="x > 0.5", boundary={"x_min": {"flux": 1}}), 8, 4)


COATED = {"kappa": "where(x < 0.01, 0.01, 1)", "diffusion_form": "conservative"}


def test_a_tolerance_finds_a_coating_on_a_face():
    problem = closed(boundary={"x_min": 1, "x_max": 0}, initial=0, t_final=100, **COATED)
    solution = solve(problem, tolerance=1e-2)
    assert np.interp(0.5, solution.axes[0], solution.level(-1)) == pytest.approx(
        0.5 / 1.99, abs=1e-3
    )


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        (COATED, "kappa"),
        ({"reaction": lambda u, x: -250 * u * (x < 0.004)}, "reaction"),
        ({"region": "x < 0.9", "source": "1 + 100*(x > 0.896)"}, "source"),
        ({"region": "x < 0.9", "t2": "where(x > 0.896, 0.001, 0.1)"}, "t2"),
        ({"domain": SQUARE, "boundary": {"x_min": "1 + 5*(y < 0.006)"}}, "boundary.x_min"),
        ({"kappa": "where(x < 0.3, 0.01, 1)*sqrt(x)"}, None),
        (
            {
                "domain": SQUARE,
                "region": "hypot(x, y) < 1",
                "initial": "(hypot(x, y) < 1) + (x < y)",
            },
            None,
        ),
    ],
)
def test_a_layer_between_the_last_points_and_the_edge(keys, key):
    problem = closed(**keys)
    axes = [np.linspace(0, 1, 17)] * len(problem.domain)
    texts = unresolved_features(problem, axes, np.linspace(0, 1, 3))
    assert [text.partition(" has a thin layer")[0] for text in texts] == ([key] if key else [])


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


@pytest.mark.parametrize(
    ("region", "wall", "text"),
    [
        ("hypot(x, y) > 0.04", 0, "region has a hole"),
        ("hypot(x - 1, y - 1) > 0.06", 0, "region has a hole"),
        ("hypot(x, y) > 0.04", "reflecting", None),
        ("hypot(x, y) > 0.1", "1/hypot(x, y)", None),
        ("hypot(x, y) < 1", "1 + 5*(abs(y - 0.5) < 0.02 and x > 0)", "boundary.region has a patch"),
        ("0.3 < hypot(x, y) < 1", "log(hypot(x, y)) + (x > 0)", None),
        (np.array([[1, -1], [-1, 1]]), 0, "the whole box"),
    ],
)
def test_what_a_grid_cannot_show_of_a_valued_wall(region, wall, text):
    faces = dict.fromkeys(("x_min", "x_max", "y_min", "y_max"), "reflecting") | {"region": wall}
    problem = closed(domain=[(-1, 1)] * 2, region=region, boundary=faces)
    axes = [axis.nodes for axis in Mesh(problem, Sizes.checked(problem, 16, 2)).axes]
    texts = unresolved_features(problem, axes, np.linspace(0, 1, 3))
    assert [text in each for each in texts] == [True] if text else not texts


def test_a_tolerance_finds_a_wire_in_a_pipe():
    keys = {"domain": SQUARE, "region": "0.04 < hypot(x, y) < 1", **STEADY, "t_final": 30}
    faces = {"x_min": "reflecting", "y_min": "reflecting", "region": "hypot(x, y) < 0.5"}
    solution = solve(closed(boundary=faces, **keys), tolerance=0.1)
    exact = np.log(np.hypot(*np.ix_(*solution.axes))) / np.log(0.04)
    assert np.nanmax(np.abs(solution.level(-1) - exact)) < solution.report["error_estimate"]


def test_a_narrow_sink_gets_a_warning():
    with pytest.warns(UserWarning, match="reaction has a dip"):
        solve(closed(reaction="-100*u*(abs(x - 0.5) < 0.01)"), 8, 2)


@pytest.mark.parametrize(("initial", "integral"), [(0, 0), (2, 2 * np.pi), ("x^2", np.pi / 4)])
def test_the_first_integral_is_that_of_the_initial_data(initial, integral):
    keys = {"domain": [(-1, 1)] * 2, "region": "hypot(x, y) < 1", "boundary": {"region": 5}}
    solution = solve(closed(initial=initial, **keys), 30, 2)
    assert solution.integral[0] == pytest.approx(integral, rel=1e-2)
