"""Each boundary condition's right-hand side and its balance of mass. `test_terms` has its rows."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from coating import Coating
from media import MEDIA, NT, opened, registered

from blochtorrey import AllAtOnceSystem, InputError, Problem, solve
from blochtorrey.model.boundary.table import CONDITIONS
from leaky_reference import Leaky
from wall_reference import difference

pytestmark = pytest.mark.two_or_three_ranks


def test_the_forcing_is_the_reference(case):
    forcing = np.zeros(case.system.shape)
    case.equation.add_forcing(case.instants, case.system.space.diffusion, forcing)
    assert case.agrees(case.whole(forcing), case.forcing)


def test_closed_conditions_and_only_they_leave_a_constant_alone(case):
    space = (
        case.reference._space
        if case.problem.compartments
        else partial(Leaky._space, case.reference)
    )
    diffusion, _ = space(case.instants.times[0])  # without the examples' terms
    images = diffusion @ case.reference.counted
    is_left_alone = np.abs(images).max() < case.tolerance * np.abs(diffusion).max()
    assert case.equation.data.boundary.is_closed == is_left_alone


def test_every_condition_occurs_on_a_face_and_where_it_can_on_a_wall():
    on_faces, on_walls, for_walls = set(), set(), set()
    for name in MEDIA:
        with opened(name) as case:
            for place, condition in case.equation.data.boundary.conditions:
                (on_faces if place else on_walls).add(type(condition))
            for given in (case.problem.boundary or {}).values():
                kind = next(kind for kind in CONDITIONS if kind.parse("", given) is not None)
                for_walls |= {kind} if kind.suits_wall(given) else set()
    assert set(CONDITIONS) <= on_faces
    assert for_walls & set(CONDITIONS) <= on_walls


@pytest.mark.parametrize("name", ["Robin", "Robin wall"])
@pytest.mark.parametrize("options", [{}, {"pc_type": "lu"}, {"window": 1}], ids=str)
@pytest.mark.filterwarnings("ignore:boundary")
def test_a_condition_with_rows_is_solved_for(name, options):
    with opened(name) as case:
        u = solve(case.problem, case.nx, NT, options).gather()
    assert difference(case.reference.at_unknowns(u), case.reference.solution()) < 1e-6


COATED = {"coating": 0.5, "behind": 0}
CLASSICAL = {"alpha": 1, "beta": 2, "initial": 1, "time_mesh": "graded"}


@pytest.mark.parametrize("time_basis", ["levels", "compressed"])
def test_a_coated_face_cools_a_slab_as_its_series_does(time_basis):
    """u(0) at t = 0.5 is Σ 4 sin λ / (2λ + sin 2λ) exp(−λ²/2), over the roots of λ tan λ = 2."""
    with registered(Coating):
        boundary = {"x_min": "reflecting", "x_max": COATED}
        problem = Problem(**CLASSICAL, domain=[(0, 1)], t_final=0.5, boundary=boundary)
        solution = solve(problem, 128, 256, {"time_basis": time_basis})
    assert bool(solution.report["time_functions"]) == (time_basis == "compressed")
    assert solution.level(-1)[0] == pytest.approx(0.6596184, rel=1e-4)


def test_a_coated_wall_cools_a_disc_at_its_bessel_rate():
    """The rate is k² for the first root of k J₁(0.9 k) = 2 J₀(0.9 k)."""
    with registered(Coating):
        keys = {"region": "hypot(x, y) < 0.9", "boundary": {"region": COATED}, "times": [0.9, 1]}
        _, before, after = solve(
            Problem(**CLASSICAL, domain=[(-1, 1)] * 2, **keys), 32, 64
        ).integral
    assert np.log(before / after) / 0.1 == pytest.approx(2.95720983, rel=0.01)


def test_a_system_is_updated_only_in_its_right_hand_side():
    with registered(Coating):
        problem = Problem(**CLASSICAL, domain=[(0, 1)], boundary={"x_max": COATED})
        warmer = {"x_max": COATED | {"behind": 3}}
        with AllAtOnceSystem(problem, 6, 4) as system:
            system.update(boundary=warmer)
            with AllAtOnceSystem(replace(problem, boundary=warmer), 6, 4) as fresh:
                assert (system.rhs - fresh.rhs).norm() < 1e-12 * fresh.rhs.norm()
            with pytest.raises(InputError, match="needs a new system"):
                system.update(boundary={"x_max": COATED | {"coating": 3}})
