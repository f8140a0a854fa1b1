"""u between the points, and the fluxes through the faces."""

import numpy as np
import pytest

import reference
from blochtorrey import InputError, Problem, load, save, solve
from blochtorrey.model.sizes import Sizes
from blochtorrey.solver import driver
from blochtorrey.solver.snapshots import Snapshots
from petsc_tools import WORLD

pytestmark = pytest.mark.two_or_three_ranks

STEADY = {"alpha": 1, "beta": 2, "initial": 0, "t_final": 1e4, "time_mesh": "graded"}
SQUARE, DISC = [(-1, 1)] * 2, "hypot(x, y) < 0.9"


def series_of(problem, nx, nt):
    method = driver.plan(problem, Sizes.checked(problem, nx, nt), WORLD)
    return driver.run(method, WORLD, Snapshots(has_fluxes=True)).series


def test_probes_and_at_agree_with_a_mode():
    places = [[0.0, 0.3], [0.37, 0.99], [0.5, 0.5]]
    keys = {"alpha": 0.6, "beta": 2, "domain": [(0, 1)] * 2, "kappa": 0.1, "time_mesh": "graded"}
    faces = {"y_min": "reflecting", "y_max": "reflecting"}
    problem = Problem(**keys, initial="sin(pi*x)*cos(pi*y)", boundary=faces, probes=places)
    solution, (x, y) = solve(problem, 32, 48, times=[0.4, 1]), np.transpose(places)
    rows = solution.report["probes"]
    assert [(row["t"], row["place"]) for row in rows] == [
        (t, p) for t in (0, 0.4, 1) for p in places
    ]
    found = np.reshape([row["u"] for row in rows], (3, 3))
    decay = reference.mittag_leffler(0.6, 0.2 * np.pi**2, np.array([0.4, 1]))
    assert found[1:] == pytest.approx(
        np.outer(decay, np.sin(np.pi * x) * np.cos(np.pi * y)), abs=5e-4
    )
    assert solution.at([0, 0.4, 1], places) == pytest.approx(found, abs=1e-5)


def test_values_follow_the_power_at_a_face():
    problem = Problem(**STEADY | {"beta": 1.4}, domain=[(-1, 1)], source=1, space_mesh="fitted")
    x = np.array([-0.9999, -0.99, 0.123, 0.997, 1])
    exact = (1 - x**2) ** 0.7 / 1.2421693445043054  # Γ(1 + β)
    assert solve(problem, 128, 48).at(1e4, x) == pytest.approx(exact, rel=2e-3)


def test_values_beside_a_wall_and_outside_it():
    solution = solve(Problem(**STEADY, domain=SQUARE, region=DISC, source=4), 64, 48)
    places = np.array([[0.2, 0.3], [0.6, 0.66], [0.9, 0], [0.8, 0.8]])
    found = solution.at(1e4, places)
    assert found[:3] == pytest.approx(0.81 - (places[:3] ** 2).sum(axis=1), abs=3e-3)
    assert np.isnan(found[3])


@pytest.mark.skipif(WORLD.size > 1, reason="each rank has a folder of its own")
def test_a_saved_solution_has_the_same_values(tmp_path):
    problem = Problem(alpha=0.5, beta=1.5, domain=SQUARE, initial="1 + x", probes=[0.1, -0.99])
    save(solution := solve(problem, 12, 8), tmp_path / "u.h5")
    saved = load(tmp_path / "u.h5")
    assert saved.at([0.3], problem.probes) == pytest.approx(solution.at([0.3], problem.probes))
    assert saved.attributes["probes"] == [[0.1, -0.99]]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"probes": [0.1, 0.2, 0.3]}, "2 coordinates"),
        ({"probes": "0.1, 0.2"}, "2 coordinates"),
        ({"probes": [[0, 2]]}, "lie in the domain"),
        ({"probes": [[0, np.nan]]}, "lie in the domain"),
        ({"probes": [[0.8, 0.8]], "region": DISC}, "lie in the region"),
        ({"error_norm": "probes"}, "needs probes"),
        ({"error_norm": "l2"}, "max, mean, probes"),
    ],
)
def test_bad_probes_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        Problem(**STEADY, domain=SQUARE, **keys)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("beta", [2, 1.5])
@pytest.mark.parametrize(
    "keys",
    [
        {"boundary": {"x_min": "1 + t*y^2", "x_max": {"flux": "t"}, "y_max": "reflecting"}},
        {"boundary": {"y_min": "t"}, "kappa": "2 + x", "diffusion_form": "conservative"},
        {"region": "hypot(x, y) < 1.2", "boundary": {"region": "t", "x_max": 1}},
        {"region": "hypot(x, y) < 1.2", "boundary": {"region": "reflecting", "x_max": "t"}},
    ],
    ids=["box", "conservative", "wall", "reflecting wall"],
)
def test_fluxes_add_up_to_the_change_of_the_integral(keys, beta):
    problem = Problem(alpha=0.7, beta=beta, domain=SQUARE, initial=0, space_mesh="fitted", **keys)
    series = series_of(problem, 10, 6)
    change = reference.l2_matrix(0.7, 6, 1 / 6) @ series.integral
    assert sum(series.fluxes.values())[2:] == pytest.approx(change, rel=1e-7)


def test_fluxes_have_second_order():
    exact = "exp(x + t)"
    keys = {"alpha": 1, "beta": 2, "domain": [(0, 1)], "kappa": 0.5, "source": f"0.5*{exact}"}
    problem = Problem(**keys, initial="exp(x)", boundary={"x_min": exact, "x_max": exact})
    errors = []
    for size in (16, 32):
        fluxes = series_of(problem, size, 4 * size).fluxes
        errors.append(
            np.abs([fluxes["x_min"][-1] + 0.5 * np.e, fluxes["x_max"][-1] - 0.5 * np.e**2])
        )
    assert (errors[1] < errors[0] / 3.5).all() and errors[1].max() < 3e-3
