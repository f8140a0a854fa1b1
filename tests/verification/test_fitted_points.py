"""Fitted points against the continuous problem."""

import math

import numpy as np
import pytest
from scipy import special

import continuous
import ordinary
from blochtorrey import AllAtOnceSystem, Problem, solve
from blochtorrey.model.examples import example

COMPRESSED = {"time_basis": "compressed"}
STEADY = {"alpha": 1, "domain": ordinary.LINE, "t_final": 1e9, "initial": 0}


def error(case, nx, nt, **more):
    return case.error(solve(case.problem(space_mesh="fitted", **more), nx, nt))


def steady_error(beta, nx, faces=False):
    """Of a polynomial source, or of the faces 0 and 1."""
    a = beta / 2
    data = {"source": lambda x: math.gamma(beta + 3) / 2 * special.eval_jacobi(2, a, a, x)}
    data = {"boundary": {"x_max": 1}} if faces else data
    solution = solve(
        Problem(**STEADY, **data, beta=beta, space_mesh="fitted"), nx, 3, {"ksp_rtol": 1e-12}
    )
    x = solution.axes[0]
    exact = (
        special.betainc(a, a, (1 + x) / 2)
        if faces
        else (1 - x**2) ** a * special.eval_jacobi(2, a, a, x)
    )
    return np.abs(solution.level(-1) - exact).max()


def test_the_reference_has_the_known_eigenvalue():
    assert continuous.line(1.5).rates[0] == pytest.approx(1.59750354565, rel=1e-10)


@pytest.mark.parametrize(("beta", "faces"), [(1.1, False), (1.5, False), (2, False), (1.4, True)])
def test_steady_states_have_second_order(beta, faces):
    coarse, fine = steady_error(beta, 512, faces), steady_error(beta, 1024, faces)
    assert math.log2(coarse / fine) > 1.9
    assert fine < (2.8e-8 if faces else 2e-5)


@pytest.mark.parametrize(
    ("beta", "order", "most"),
    [
        (1.1, 1.6, 2e-6),
        pytest.param(1.4, 1.9, 1e-6, marks=pytest.mark.large),
        (1.5, 1.9, 4.4e-7),
        (1.9, 1.9, 1e-6),
    ],
)
def test_a_decay_has_second_order_at_all_points(beta, order, most):
    case = ordinary.flat(0.5, beta, kappa=1)
    how = {"time_mesh": "graded", "grading": 3, "times": [1], "space_mesh": "fitted"}
    solutions = [solve(case.problem(**how), nx, 8192, COMPRESSED) for nx in (256, 512, 1024)]
    errors = [np.abs(s.level(1) - case.exact(1, *s.axes)).max() for s in solutions]
    assert math.log2(errors[0] / errors[1]) > order
    assert errors[2] < most


def test_in_2d_the_order_is_two_but_for_the_corners():
    case, beta = ordinary.square(0.5, (1.63, 1.45), is_flat=True, count=200), 1.45
    how = {"time_mesh": "graded", "grading": 3, "times": [1], "space_mesh": "fitted"}
    solutions = [solve(case.problem(**how), nx, 1024, COMPRESSED) for nx in (64, 128)]
    coarse, fine = (s.level(1) - case.exact(1, *s.axes) for s in solutions)
    assert math.log2(np.sqrt(np.mean(coarse**2) / np.mean(fine**2))) > 1.9
    assert math.log2(np.abs(coarse).max() / np.abs(fine).max()) > beta - 0.1


def test_a_reaction_keeps_second_order():
    case = ordinary.logistic(1.5)
    assert math.log2(error(case, 16, 128) / error(case, 32, 128)) > 1.8


def test_a_variable_kappa_keeps_second_order():
    def jacobi(x):
        return special.eval_jacobi(2, 0.75, 0.75, x)

    data = {
        "source": lambda x: (2 + x) * math.gamma(4.5) / 2 * jacobi(x),
        "exact": lambda x: (1 - x**2) ** 0.75 * jacobi(x),
    }
    problem = Problem(**STEADY, **data, beta=1.5, kappa="2 + x", space_mesh="fitted")
    coarse, fine = (solve(problem, nx, 3).report["error_max"] for nx in (64, 128))
    assert math.log2(coarse / fine) > 1.9


def test_nothing_is_corrected_before_diffusion_has_crossed_a_cell():
    keys = {"alpha": 1, "beta": 1.3, "kappa": 1e-9, "domain": ordinary.LINE, "space_mesh": "fitted"}
    assert solve(Problem(**keys, initial=1), 16, 4).gather()[:, 1:-1] == pytest.approx(1, abs=1e-7)


def test_a_users_own_solver_gets_the_same_results():
    problem = ordinary.bath(0.6, 1.4).problem(space_mesh="fitted", time_mesh="graded")
    with AllAtOnceSystem(problem, 9, 8) as system:
        matrix, x = system.assemble("dense"), system.rhs.duplicate()
        x.array_w[...] = np.linalg.solve(matrix.getDenseArray(), system.rhs.array_r)
        assert system.gather(x) == pytest.approx(solve(problem, 9, 8).gather(), abs=1e-8)


def test_advice_is_for_boundary_layers_with_no_space_mesh_chosen():
    def advice(problem):
        return solve(problem, 64, 8).report["advice"] or ""

    case = ordinary.flat(1, 1.5)
    assert "fitted" in advice(case.problem())
    assert "fitted" in advice(ordinary.bath(1, 1.8).problem())
    assert not advice(case.problem(space_mesh="uniform"))
    assert not advice(case.problem(beta=2))
    assert not advice(case.problem(initial=1, boundary={"x_min": 1, "x_max": 1}))
    assert not advice(example("2", reaction="1e-9*u"))
