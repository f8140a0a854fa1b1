"""Every way of solving against dense time stepping."""

import functools
import re

import numpy as np
import pytest

import reference
from blochtorrey import InputError, NotConvergedError, Problem, solve
from blochtorrey.model.examples import example
from blochtorrey.runtime.options_file import as_dictionary, paired
from blochtorrey.solver.plan.factorization import present_solvers
from petsc_tools import MPI, WORLD

SHAPES = {
    "1d": (0.35, [1.5], [11], 9),
    "2d": (0.8, [1.9, 1.4], [6, 7], 5),
    "3d": (0.5, [1.2, 2.0, 1.7], [3, 5, 4], 4),
    "one point": (1.0, [2.0], [2], 2),
    "thin": (0.1, [1.3, 1.6], [2, 9], 3),
}
KRYLOV = "bcgs gmres fgmres lgmres bcgsl fbcgs ibcgs pipebcgs tfqmr cgs gcr bicg richardson"


def options(line):
    return {name[1:]: value for name, value in paired(line.split(), "")}


def initial(x, *others):
    return np.sin(3 * x) + sum(others)


def source(*point):
    return np.cos(point[0] + 2 * point[-1]) * point[-2]


@functools.cache
def case(shape, variable=False, reacts=False, bounded=False):
    """A problem, its sizes, and its solution by the reference."""
    alpha, beta, nx, nt = SHAPES[shape]
    domain = [(0, 1), (-1, 0.5), (1, 2)][: len(nx)]
    kappa = [0.5, 1.0, 0.3][: len(nx)]
    callables = [lambda *at, k=k: k * (1 + variable * (at[0] + at[-1])) for k in kappa]
    data, faces = {"source": source}, {}
    if reacts:
        data["reaction"] = lambda u, *at: u - u**3 + at[0] * at[-1]
    if bounded:
        last = len(nx) - 1
        faces = {(0, 0): lambda *at: 1 + at[-2] * at[-1], (last, 1): lambda *at: at[0] - at[-1]}
    expected = reference.step_through(
        alpha, beta, domain, 0.7, nx, nt, initial, callables, boundary=faces, **data
    )
    boundary = {f"{'xyz'[axis]}_{('min', 'max')[side]}": f for (axis, side), f in faces.items()}
    keys = {"alpha": alpha, "beta": beta, "domain": domain, "t_final": 0.7, "initial": initial}
    problem = Problem(**keys, kappa=callables if variable else kappa, boundary=boundary, **data)
    return problem, nx, nt, expected


def error_of(settings, *which, **features):
    problem, nx, nt, expected = case(*which, **features)
    return reference.relative(
        reference.interior(solve(problem, nx, nt, settings).gather()), expected
    )


@pytest.mark.two_or_three_ranks
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", ["bcgs", "paper", "fastest", "lu", "stepping", "unpreconditioned"])
def test_shipped_options_files(shape, name):
    assert error_of(as_dictionary(f"{name}.opts"), shape) < 1e-8


@pytest.mark.parametrize("shape", SHAPES)
def test_any_number_of_ranks_gives_the_serial_solution(shape):
    problem, nx, nt, _ = case(shape)
    together, alone = (solve(problem, nx, nt, comm=comm) for comm in (WORLD, MPI.COMM_SELF))
    assert reference.relative(together.gather(), alone.gather()) < 1e-11
    assert together.iterations == alone.iterations


@pytest.mark.two_or_three_ranks
@pytest.mark.parametrize(
    "line",
    [
        *(f"-ksp_type {name}" for name in KRYLOV.split()),
        *(f"-ksp_type gmres -ksp_pc_side {side}" for side in ("right", "symmetric")),
        "-ksp_pc_side right",
        "-ksp_norm_type unpreconditioned",
        "-pc_bilateral_form product",
        "-pc_bilateral_basis eigen",
        "-pc_bilateral_basis eigen -ksp_type bcgsl",
        "-pc_bilateral_basis eigen -ksp_type preonly",
        "-ksp_type bicg -toeplitz_products fft -pc_bilateral_time_solve bini",
        "-ksp_type bicg -pc_type jacobi",
        "-pc_type python -pc_python_type blochtorrey.LeftPC",
        "-start_ksp_type gmres -start_pc_type jacobi",
        "-start_solver stepping",
        "-solver stepping -pc_type python",
        "-pc_type lu -mat_type dense",
        *(f"-pc_type {name}" for name in ("ilu", "bjacobi", "asm", "gamg", "sor", "redundant")),
        *(f"-pc_type lu -pc_factor_mat_solver_type {name}" for name in present_solvers()),
    ],
)
def test_solver_options(line):
    assert error_of(options(line), "2d") < 2e-8


@pytest.mark.two_or_three_ranks
@pytest.mark.parametrize("name", KRYLOV.split())
def test_every_method_with_an_exact_preconditioner_and_inside_newton(name):
    classical = example("1", alpha=1, beta=2)
    assert solve(classical, 16, 16, {"ksp_type": name}).report["residual"] < 1e-12
    assert error_of({"ksp_type": name}, "1d", reacts=True) < 1e-8


@pytest.mark.two_or_three_ranks
@pytest.mark.parametrize("shape", ["1d", "2d", "3d"])
@pytest.mark.parametrize("feature", ["variable", "reacts", "bounded"])
def test_each_extension(shape, feature):
    assert error_of({}, shape, **{feature: True}) < 1e-8


@pytest.mark.two_or_three_ranks
@pytest.mark.parametrize("name", ["bcgs", "gmres", "paper", "fastest", "lu", "stepping"])
@pytest.mark.parametrize("reacts", [False, True])
def test_extensions_combine_with_every_solver(name, reacts):
    settings = as_dictionary(f"{name}.opts")
    assert error_of(settings, "2d", variable=True, reacts=reacts, bounded=True) < 2e-8


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("-ksp_max_it 1", "DIVERGED_(MAX_)?ITS?"),
        ("-start_ksp_max_it 1", "DIVERGED_(MAX_)?ITS?"),
        ("-ksp_type preonly", "DIVERGED_TRUE_RESIDUAL"),
        ("-ksp_type preonly -pc_type ilu", "DIVERGED_TRUE_RESIDUAL"),
        ("-ksp_norm_type none -ksp_type richardson -ksp_max_it 2", "DIVERGED_TRUE_RESIDUAL"),
        ("-ksp_type richardson -pc_type none", "DIVERGED_DTOL"),
        ("-pc_type lu -pc_factor_mat_solver_type petsc -pc_factor_zeropivot 1e9", "DIVERGED_PC_F"),
        ("-time_limit 1e-9 -pc_type none", "TIME_LIMIT"),
    ],
)
def test_an_unsolved_system_is_never_called_solved(line, reason):
    with pytest.raises(NotConvergedError) as raised:
        solve(example("3"), 8, 6, options(line))
    assert raised.value.report["converged"] is False
    assert re.match(reason, raised.value.report["reason"])


@pytest.mark.parametrize("key", ["initial", "source", "exact", "kappa", "reaction"])
def test_a_fault_that_one_rank_sees_is_raised_on_all(key):
    keys = {"alpha": 0.5, "beta": 1.5, "domain": [(0, 1)], "initial": 1}
    with pytest.raises(InputError, match=rf"{key} is inf at x = 0\.875"):
        solve(Problem(**{**keys, key: "1/abs(x - 0.875)"}), 8, 4)

    def raises(x):
        if x.max() > 0.8:
            raise KeyError("mine")
        return 1 + x

    with pytest.raises(InputError, match=f"{key} raised KeyError"):
        solve(Problem(**{**keys, key: raises}), 8, 4)


def test_sub_communicators_solve_different_problems():
    comm = WORLD.Split(WORLD.rank % 2)
    shape = ("1d", "2d")[WORLD.rank % 2]
    problem, nx, nt, expected = case(shape)
    u = solve(problem, nx, nt, comm=comm).gather()
    comm.Free()
    assert max(WORLD.allgather(reference.relative(reference.interior(u), expected))) < 1e-8


def test_error_norms_are_the_papers():
    problem = example("3", beta=[1.3, 1.8], kappa=[1, 2], domain=[(0, 1), (0, 2)])
    solution = solve(problem, [6, 9], 5)
    t, x, y = np.ix_(solution.t, *solution.axes)
    error = solution.gather() - problem.exact(x, y, t)
    assert solution.report["error_max"] == pytest.approx(np.abs(error).max())
    l2 = np.sqrt((error**2).sum(axis=(1, 2)) / 6 * 2 / 9)
    assert solution.report["error_l2"] == pytest.approx(l2.max())
    assert (solution.level(-1) == solution.gather()[-1]).all()


@pytest.mark.two_or_three_ranks
@pytest.mark.parametrize("time_mesh", ["uniform", "graded"])
@pytest.mark.parametrize("kappa", [1.0, "1 + 9*(x > 0.4)"])
def test_a_constant_state_stays_constant(time_mesh, kappa):
    faces = dict.fromkeys(["x_min", "x_max", "y_min", "y_max"], 2.5)
    keys = {"alpha": 0.4, "beta": [1.3, 2], "domain": [(0, 1), (0, 2)], "kappa": kappa}
    problem = Problem(**keys, initial=2.5, boundary=faces, time_mesh=time_mesh)
    assert np.abs(solve(problem, [13, 8], 7).gather() / 2.5 - 1).max() < 1e-8
