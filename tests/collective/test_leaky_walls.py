"""Each way to solve with Robin conditions and membranes gives what LU does on one rank."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from blochtorrey import AllAtOnceSystem, InputError, Problem, Scheme, load, save, signal, solve
from blochtorrey.runtime.petsc import MPI
from petsc_tools import WORLD, ksp_for
from wall_reference import difference

pytestmark = [
    pytest.mark.two_or_three_ranks,
    pytest.mark.filterwarnings("ignore:boundary", "ignore:region has", "ignore:the compartment"),
]

NX, NT = (7, 6), 6
CELL = {"name": "cell", "region": "hypot(x - 0.15, y - 0.5) < 0.33", "kappa": 0.3, "initial": 2}
REST = {"name": "rest", "source": "x*t"}
AROUND = {"x_min": "periodic", "x_max": "periodic"}
COOLED, RADIATING = {"flux": "(2 + x)*(y*t - u)"}, {"flux": "1 - u^4"}
DISC, PARTED = "hypot(x - 0.5, y - 0.5) < 0.56", {"compartments": [CELL, REST], "permeability": 3}
LABELS = np.array([[1, 1, 2, 0], [2, 1, 1, 2], [0, 2, 1, 2], [1, 0, 2, 2], [1, 1, 2, 1]])
IMAGES = [{"name": str(n), "region": {"array": LABELS, "label": n}, "initial": n} for n in (1, 2)]
LINEAR = {
    "wall": {"region": DISC, "boundary": {"region": COOLED, "y_min": COOLED}},
    "membrane": PARTED | {"boundary": AROUND | {"y_min": "x", "y_max": COOLED}},
    "fractional": PARTED | {"beta": 1.6, "region": DISC, "boundary": {"region": COOLED}},
    "held": PARTED | {"region": DISC, "boundary": {"region": "t"}},
    "labels": PARTED | {"compartments": IMAGES, "boundary": "reflecting"},
    "fitted": PARTED | {"beta": 1.6, "space_mesh": "fitted", "boundary": {"y_max": COOLED}},
}
KINDS = LINEAR | {
    "in time": PARTED | {"kappa": "1 + x*t", "boundary": {"x_min": {"flux": "-t*u"}}},
    "radiating": {"region": DISC, "boundary": {"region": RADIATING, "x_max": RADIATING}},
    "reacting": PARTED
    | {"compartments": [CELL | {"reaction": "-u^2"}, REST], "boundary": {"x_min": RADIATING}},
}
STEPPING = {"solver": "stepping"}


def some(kinds, *usual):
    """The others run only with --all."""
    return [pytest.param(kind, marks=[pytest.mark.large] * (kind not in usual)) for kind in kinds]


def problem_of(kind, **more):
    common = {"alpha": 0.7, "beta": 2, "domain": [(0, 1)] * 2, "initial": "x + y", "t_final": 0.3}
    return Problem(**common | {"probes": [0.3, 0.5]} | KINDS[kind] | more)


@cache
def alone(kind):
    return solve(problem_of(kind), NX, NT, STEPPING, MPI.COMM_SELF)


def assert_same(solution, expected, tolerance=1e-6):
    assert difference(solution.gather(), expected.gather()) < tolerance
    assert solution.integral == pytest.approx(expected.integral, abs=tolerance)
    assert list(solution.integrals) == list(expected.integrals)
    for name, values in expected.integrals.items():
        assert solution.integrals[name] == pytest.approx(values, abs=tolerance)
    found, wanted = ([row["u"] for row in s.report["probes"]] for s in (solution, expected))
    assert found == pytest.approx(wanted, abs=10 * tolerance)


@pytest.mark.parametrize("kind", some(KINDS, "wall", "membrane", "reacting"))
def test_all_levels_at_once(kind):
    assert_same(solve(problem_of(kind), NX, NT), alone(kind))


METHODS = [
    {"window": 2},
    STEPPING,
    {"pc_type": "lu"},
    {"ksp_type": "bicg"},
    {"options_file": "fastest.opts"},
    {"ksp_type": "gmres", "toeplitz_products": "fft"},
]


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        pytest.param(kind, options, marks=[pytest.mark.large] * (i != j or i > 2))
        for i, kind in enumerate(KINDS)
        for j, options in enumerate(METHODS)
    ],
    ids=str,
)
def test_other_methods(kind, options):
    assert_same(solve(problem_of(kind), NX, NT, options), alone(kind), 1e-5)


@pytest.mark.parametrize("kind", some(["membrane", "fractional"], "membrane"))
@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({"time_basis": "compressed"}, "time_functions"),
        ({"space_basis": "reduced"}, "space_functions"),
    ],
    ids=["compressed", "reduced"],
)
def test_a_few_functions_serve(kind, options, count):
    problem = problem_of(kind, time_mesh="graded", times=[0.1, 0.3])
    few = solve(problem, NX, 64, options)
    assert few.report[count]
    assert_same(few, solve(problem, NX, 64, comm=MPI.COMM_SELF), 1e-5)


@pytest.mark.parametrize(
    ("kind", "ordering"),
    [pytest.param("wall", "fast", marks=pytest.mark.large), ("membrane", "paper")],
)
def test_a_system_is_solved_and_updated(kind, ordering):
    new = {"initial": "x*y", "source": "t"}
    new["boundary"] = {
        name: {"flux": "(2 + x)*(5 - u)"} if given is COOLED else given
        for name, given in KINDS[kind]["boundary"].items()
    }
    updated = solve(problem_of(kind, **new), NX, NT, STEPPING, MPI.COMM_SELF)
    with AllAtOnceSystem(problem_of(kind), NX, NT, ordering=ordering) as system:
        matrix = system.assemble() if ordering == "paper" else system.operator
        how = {"pc_type": "lu"} if ordering == "paper" else {"pc_type": "none"}
        how |= {"pc_factor_mat_solver_type": "mumps"} if ordering == "paper" else {}
        ksp = ksp_for(system.operator, matrix, ksp_rtol=1e-11, ksp_gmres_restart=300, **how)
        x = system.rhs.duplicate()
        for expected in (alone(kind), updated):
            ksp.solve(system.rhs, x)
            assert difference(system.gather(x), expected.gather()) < 1e-6
            system.update(**new)
        for each in (ksp, x, matrix):
            each.destroy()


def test_a_system_keeps_its_matrix():
    with pytest.raises(InputError, match="not linear in u has no single matrix"):
        AllAtOnceSystem(problem_of("radiating"), NX, NT)
    with AllAtOnceSystem(problem_of("wall"), NX, NT) as system:
        for flux in ("-3*u", "-u^2", 1):
            with pytest.raises(InputError, match="needs a new system"):
                system.update(boundary={"region": {"flux": flux}, "y_min": COOLED})


@pytest.mark.parametrize("kind", some(["membrane", "labels", "reacting"], "membrane"))
def test_a_restart_may_have_other_ranks(stopped_run, kind):
    path = stopped_run(problem_of(kind), NX, NT, {"window": 3}, at_level=2, alone=True)
    assert_same(solve(problem_of(kind), NX, NT, {"window": 3, "restart": path}), alone(kind))


def test_a_checkpoint_knows_its_compartments_and_fluxes(stopped_run):
    problem = problem_of("reacting", boundary={"x_min": RADIATING, "y_min": COOLED})
    path = stopped_run(problem, NX, NT, {"window": 3}, at_level=2)
    cell = problem.compartments[0]
    for cause, keys in {
        "permeability": {"permeability": 4},
        "kappa of cell": {"compartments": [cell | {"kappa": 1}, REST]},
        "region of cell": {"compartments": [cell | {"region": "x < 0.4"}, REST]},
        "source of rest": {"compartments": [cell, REST | {"source": 1}]},
        "x_min": {"boundary": {"x_min": {"flux": "2 - u^4"}, "y_min": COOLED}},
        "y_min": {"boundary": {"x_min": RADIATING, "y_min": {"flux": "(2 + x)*y*t - u"}}},
    }.items():
        with pytest.raises(InputError, match=f"differs in .*{cause}"):
            solve(replace(problem, **keys), NX, NT, {"window": 3, "restart": path})


def test_a_saved_solution_has_each_compartments_values(tmp_path):
    path = WORLD.bcast(tmp_path) / "u.h5"
    save(solve(problem_of("membrane"), NX, NT), path)
    saved, expected = load(path), alone("membrane")
    assert difference(saved.u, expected.gather()) < 1e-6
    assert saved.integrals["rest"] == pytest.approx(expected.integrals["rest"], abs=1e-6)


@pytest.mark.large
def test_more_ranks_than_a_compartment_has_cells():
    problem = problem_of(
        "membrane",
        domain=[(0, 1)],
        initial="x",
        boundary={"x_max": {"flux": "-u^3"}},
        probes=0.5,
        compartments=[CELL | {"region": "x < 0.3"}, REST],
    )
    assert_same(solve(problem, 2, 4), solve(problem, 2, 4, STEPPING, MPI.COMM_SELF))


def test_a_signal_and_its_shares():
    cell = {"name": "cell", "region": "hypot(x - 1e-6, y) < 3.5e-6", "kappa": 1e-9, "t2": 0.05}
    boundary = AROUND | {"y_min": {"flux": "-2e-5*u"}, "y_max": "reflecting"}
    problem = Problem(
        alpha=0.9,
        beta=2,
        domain=[(-4e-6, 4e-6)] * 2,
        initial=1,
        kappa=2e-9,
        boundary=boundary,
        compartments=[cell, {"name": "rest"}],
        permeability=5e-5,
    )
    scheme = Scheme(1000, [0.6, 0.8, 0], 0.005, 0.02)
    found = signal(problem, scheme, NX, 10, maps=True)
    expected = signal(problem, scheme, NX, 10, {"pc_type": "lu"}, MPI.COMM_SELF, maps=True)
    assert found.maps == pytest.approx(expected.maps, abs=1e-5)
    assert found.compartments["cell"] == pytest.approx(expected.compartments["cell"], abs=1e-5)
