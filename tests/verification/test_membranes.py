"""Compartments and their membranes, against solutions by other methods and against their limits."""

import numpy as np
import pytest
from scipy import integrate

import leaky
from blochtorrey import Problem, solve
from leaky_cases import Layers, in_slabs, observed_order, slabs

pytestmark = pytest.mark.filterwarnings("ignore:boundary", "ignore:kappa jumps")
LARGE = pytest.mark.large
COARSE, FINE = [12, 24, 48], [16, 32, 64, 128]


@pytest.mark.parametrize(
    ("layers", "sizes"),
    [
        (Layers(1, 10, 2, 0.6), FINE),
        (Layers(2, 10), COARSE),
        *(pytest.param(Layers(2, p), FINE, marks=LARGE) for p in (1, 10, 1e4, np.inf)),
        pytest.param(Layers(2, 10, np.inf), FINE, marks=LARGE),
        pytest.param(Layers(3, 10), [8, 16, 32], marks=LARGE),
    ],
    ids=str,
)
def test_a_curved_membrane_has_order_2(layers, sizes):
    errors = layers.errors(sizes, 100 if sizes is FINE else 48)
    assert observed_order(errors) > 1.8 and errors[-1] < 1 / sizes[-1] ** 2


@pytest.mark.parametrize("layers", [Layers(3, 10, 2), Layers(2, 10, np.inf)], ids=str)
def test_each_compartment_has_its_integral(layers):
    solution = solve(layers.problem(), 14, 16)
    assert list(solution.integrals) == ["core", "shell"]
    found = [each[-1] for each in solution.integrals.values()]
    assert found == pytest.approx(layers.integrals(), rel=0.03)
    assert sum(found) == pytest.approx(solution.integral[-1])


@pytest.mark.parametrize("beta", [1.5, pytest.param(1.8, marks=LARGE)])
def test_a_fractional_membrane_converges(beta):
    """The mass that has crossed it, against that on a finer grid. It lies on a cell's side."""
    problem = slabs(at=0.4375, beta=beta, times=[0.1])
    *found, fine = (solve(problem, n, 8).integrals["right"][-1] for n in (*FINE, 2048))
    errors = np.abs(np.subtract(found, fine))
    assert observed_order(errors) > 0.9 and errors[-1] < 1e-3


@pytest.mark.pairwise
@pytest.mark.parametrize("permeability", [1e-3, 10, 1e9])
@pytest.mark.parametrize("beta", [2, 1.5])
@pytest.mark.parametrize("options", [{}, {"ksp_rtol": 1e-4}], ids=str)
def test_closed_walls_keep_the_mass(permeability, beta, options):
    problem = Layers(2, permeability, alpha=0.7).problem(beta=beta, times=None)
    solution = solve(problem, 14, 8, options)
    assert solution.integral == pytest.approx(solution.integral[0], rel=1e-10)
    assert solution.integrals["shell"][-1] > min(0.1, permeability / 10)
    assert np.nanmin(solution.gather()) > -0.05 and np.nanmax(solution.gather()) < 1.05


@pytest.mark.parametrize(("beta", "permeability"), [(2, None), (1.5, {"core-shell": 0})], ids=str)
def test_no_permeability_gives_the_separate_regions(beta, permeability):
    faces = dict.fromkeys(["x_min", "x_max", "y_min", "y_max"], "reflecting")
    common = {"alpha": 0.7, "beta": beta, "domain": [(-1, 1.03)] * 2, "boundary": faces}
    disc = "hypot(x, y) < 0.55"
    core = {"region": disc, "kappa": 0.5, "initial": "x", "reaction": "-u^3"}
    shell = {"region": f"not {disc}", "kappa": 1.5, "initial": "y^2", "source": "x*t"}
    tables = [core | {"name": "core"}, shell | {"name": "shell", "region": None}]
    whole = solve(Problem(**common, compartments=tables, permeability=permeability), 12, 6)
    common["boundary"] = faces | {"region": "reflecting"}
    parts = [solve(Problem(**common, **own), 12, 6) for own in (core, shell)]
    assert whole.gather() == pytest.approx(np.fmax(*(p.gather() for p in parts)), abs=1e-6)
    for name, part in zip(whole.integrals, parts, strict=True):
        assert whole.integrals[name] == pytest.approx(part.integral, abs=1e-6)


@pytest.mark.parametrize("permeability", [1e2, 1e4, 1e12, np.inf])
def test_a_large_permeability_tends_to_the_conservative_form(permeability):
    """The jump is the flux, which is about 1, over the permeability. The schemes differ by h²."""
    keys = {"kappa": "where(x < 0.43, 0.5, 1.5)", "initial": "x < 0.43", "space_mesh": "fitted"}
    plain = slabs(None, compartments=None, diffusion_form="conservative", **keys)
    solution = solve(slabs(permeability), 100, 32)
    assert solution.level(-1) == pytest.approx(
        solve(plain, 100, 32).level(-1), abs=1 / permeability + 0.01**2
    )
    assert solution.level(-1) == pytest.approx(
        in_slabs(solution.axes[0], np.inf), abs=1 / permeability + 1e-3
    )


@pytest.mark.parametrize("shift", [0, 0.3])
def test_a_membrane_may_cross_periodic_faces(shift):
    """A disc on the corner of the cell is the one at its centre, moved by half the cells."""

    def solved(centre):
        x, y = (f"(mod({name} - {centre + shift / 12} + 0.5, 1) - 0.5)" for name in "xy")
        disc = {"region": f"hypot({x}, {y}) < 0.31", "initial": f"1 + {x} + 2*{y}"}
        return solve(slabs(left=disc, domain=[(0, 1)] * 2, boundary="periodic"), 12, 6).gather()

    assert solved(0) == pytest.approx(np.roll(solved(0.5), 6, (1, 2)), abs=1e-5)


def test_a_membrane_may_lie_on_periodic_faces():
    """The ring is two closed slabs and their mirror images."""
    solution = solve(slabs(at=0.86, domain=[(0, 2)], boundary="periodic"), 64, 48)
    x = solution.axes[0] - 0.43
    assert solution.level(-1) == pytest.approx(in_slabs(np.minimum(abs(x), 2 - x)), abs=1e-3)


def test_each_pair_has_its_permeability():
    tables = [
        {"name": name, "region": f"x < {edge}", "kappa": kappa, "initial": initial}
        for name, edge, kappa, initial in (("a", 0.3, 1, 1), ("b", 0.62, 2, 0), ("c", 2, 0.5, 3))
    ]
    solution = solve(slabs({"b-a": 4, "b-c": 0.5, "a-c": 99}, compartments=tables), 48, 48)
    layers = [0.3, 0.62, 1], [1, 2, 0.5], [4, 0.5], 0, [1, 0, 3]
    exact = leaky.layered(1, *layers, 1, 0.1, solution.axes[0])
    assert solution.level(-1) == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("options", [{}, pytest.param({"window": 5}, marks=LARGE)], ids=str)
def test_well_mixed_compartments_follow_their_own_reactions_and_sources(options):
    """With a large κ, they obey two ordinary differential equations."""
    left = {"kappa": 1e4, "reaction": "u*(2 - u)"}
    right = {"kappa": 1e4, "source": lambda t: np.cos(3 * t)}
    boundary = {"x_min": "reflecting", "x_max": {"flux": "-u^2"}}
    problem = slabs(0.7, left, right, reaction="-u", t_final=0.3, boundary=boundary)

    def slopes(t, u):
        flux = 0.7 * (u[0] - u[1])
        return u[0] * (2 - u[0]) - flux / 0.43, np.cos(3 * t) - u[1] + (flux - u[1] ** 2) / 0.57

    exact = integrate.solve_ivp(slopes, (0, 0.3), [1, 0], rtol=1e-9).y[:, -1]
    assert solve(problem, 6, 48, options).level(-1)[[0, -1]] == pytest.approx(exact, rel=2e-3)


def test_kappa_and_the_permeability_act_in_series_as_kappa_changes():
    """A constant flux of 1 needs the slope −1/κ(t), and a jump of 1/P."""
    left, right = "(1 + t)*(0.43 - x) + 0.5", "(2 - t)*(0.43 - x)"
    problem = slabs(
        left={"kappa": "1/(1 + t)", "initial": left, "source": "0.43 - x"},
        right={"kappa": "1/(2 - t)", "initial": right, "source": "x - 0.43"},
        boundary={"x_min": {"flux": 1}, "x_max": {"flux": -1}},
        exact=f"where(x < 0.43, {left}, {right})",
        t_final=1,
    )
    coarse, fine = (solve(problem, nx, 8).report["error_max"] for nx in (10, 40))
    assert fine < min(coarse / 8, 1 / 40**2)


LABELS = 1 + (np.arange(10) >= 4)


@pytest.mark.parametrize("form", ["file", "array", "mask", "callable"])
def test_a_compartment_may_be_a_label_of_an_image(tmp_path, form):
    np.save(tmp_path / "labels.npy", image := np.tile(LABELS[:, None], 3))
    region = {
        "file": {"file": tmp_path / "labels.npy", "label": 1},
        "array": {"array": image, "label": [1]},
        "mask": image == 1,
        "callable": lambda x, y: x < 0.4,
    }[form]
    solution = solve(slabs(left={"region": region}, domain=[(0, 1)] * 2), (33, 4), 32)
    assert np.abs(solution.level(-1).T - in_slabs(solution.axes[0], at=0.4)).max() < 1e-3


def test_a_compartments_arrays_hold_only_within_it():
    """With an image's shape they are its voxels' values, and those beyond it play no part."""
    is_left = LABELS == 1
    left = {"region": is_left, "kappa": np.where(is_left, 0.5, 99), "initial": 9.0 - 8 * is_left}
    right = {"kappa": np.where(is_left, 99, 1.5), "initial": 7.0 * is_left}
    solution = solve(slabs(2, left, right), 33, 32)
    assert solution.level(-1) == pytest.approx(in_slabs(solution.axes[0], at=0.4), abs=1e-3)


def test_a_compartment_may_have_point_masses_and_a_pulse_of_its_own():
    left, right = (
        {"initial": "2*delta(x - 0.2)"},
        {"source": "1000*delta(x - 0.7)*(0.04 < t < 0.041)"},
    )
    integrals = solve(slabs(0, left, right), 20, 16).integrals
    assert [each[-1] for each in integrals.values()] == pytest.approx([2, 1])


def test_points_that_no_compartment_holds_are_outside():
    problem = slabs(right={"region": "x < 1"}, domain=[(0, 1.4)])
    solution = solve(problem, 56, 32)
    assert solution.level(-1) == pytest.approx(in_slabs(solution.axes[0]), abs=1e-3, nan_ok=True)


@pytest.mark.filterwarnings("ignore:the compartment film")
def test_a_compartment_thinner_than_a_cell_passes_the_flux_on():
    tables = [
        {"name": "a", "region": "x < 0.43", "initial": 1},
        {"name": "film", "region": "x < 0.445", "initial": 0},
        {"name": "b", "initial": 0},
    ]
    solution = solve(slabs(4, compartments=tables), 32, 32)
    layers = [0.43, 0.445, 1], [1, 1, 1], [4, 4], 0, [1, 0, 0]
    exact = leaky.layered(1, *layers, 1, 0.1, solution.axes[0])
    assert solution.level(-1) == pytest.approx(exact, abs=5e-3)


@pytest.mark.parametrize(
    ("layers", "norm", "tolerance"),
    [
        (Layers(1, 2, 2, 0.6), "max", 1e-3),
        (Layers(1, 2, 2, 0.6), "probes", 1e-3),
        (Layers(2, 2), "mean", 1e-2),
        pytest.param(Layers(2, 2), "probes", 1e-2, marks=LARGE),
        pytest.param(Layers(2, 2, 2), "max", 2e-3, marks=LARGE),
        pytest.param(Layers(2, 2, 2), "probes", 1e-3, marks=LARGE),
    ],
    ids=str,
)
def test_a_tolerance_is_met_on_both_sides_of_a_membrane(layers, norm, tolerance):
    radii = np.array([0.5499, 0.5501, 0.95])
    places = np.outer(radii, [1] if layers.dimension == 1 else [0.6, 0.8])
    problem = layers.problem(probes=places, error_norm=norm, tolerance=tolerance, time_mesh=None)
    solution = solve(problem)
    misses, u = layers.misses(solution), solution.level(-1)
    if norm == "probes":
        u = np.array([row["u"] for row in solution.report["probes"][-3:]])
        misses = u - layers.exact(radii)
    size = (lambda a: np.sqrt(np.nanmean(a**2))) if norm == "mean" else lambda a: np.nanmax(abs(a))
    assert size(misses) < tolerance * size(u)
