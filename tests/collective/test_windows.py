"""Any window gives the solution of all levels at once, and results are kept at the times asked."""

import dataclasses
import functools

import numpy as np
import pytest

import reference
from blochtorrey import InputError, Problem, solve

PLAIN = {"alpha": 0.4, "beta": 1.6, "domain": [(0, 1)], "initial": "sin(pi*x)", "source": "x*t"}
KINDS = {
    "plain": {},
    "classical": {"alpha": 1, "beta": 2},
    "2d": {"alpha": 0.1, "domain": [(0, 1), (0, 2)], "boundary": {"y_max": "cos(3*t)"}},
    "kappa": {"alpha": 0.9, "kappa": "1 + 5*x*t"},
    "reaction": {"reaction": "3*(u - u^3)"},
}
NX, NT = 7, 27


@functools.cache
def case(kind, time_mesh):
    problem = Problem(**{**PLAIN, **KINDS[kind]}, time_mesh=time_mesh)
    return problem, solve(problem, NX, NT).gather()


@pytest.mark.pairwise
@pytest.mark.two_or_three_ranks
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("time_mesh", ["uniform", "graded"])
@pytest.mark.parametrize("window", [1, 5, 20])
def test_any_window_agrees_with_one(kind, time_mesh, window):
    problem, whole = case(kind, time_mesh)
    solution = solve(problem, NX, NT, {"window": window})
    assert solution.report["windows"] == -(-(NT - 1) // window)
    assert reference.relative(solution.gather(), whole) < (1e-7 if kind == "reaction" else 1e-8)


@pytest.mark.two_or_three_ranks
@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "gmres", "ksp_pc_side": "symmetric"},
        {"ksp_type": "bicg", "pc_type": "jacobi"},
        {"pc_type": "lu"},
        {"options_file": "paper.opts"},
        {"options_file": "fastest.opts"},
        {"start_window": 2},
    ],
    ids=str,
)
def test_windows_suit_every_solver(options):
    problem, whole = case("plain", "uniform")
    assert (
        reference.relative(solve(problem, NX, NT, {**options, "window": 6}).gather(), whole) < 1e-8
    )


@pytest.mark.two_or_three_ranks
def test_a_steep_reaction_gives_the_same_on_any_ranks():
    keys = {"alpha": 1, "beta": 2, "domain": [(0, 1)], "initial": 1, "boundary": {"x_min": 1}}
    problem = Problem(**keys, reaction="-10*u/(u + 1e-3)")
    assert solve(problem, 16, 16).level(-1)[8] == pytest.approx(4.6445e-5, rel=1e-4)


@pytest.mark.two_or_three_ranks
@pytest.mark.parametrize("time_mesh", ["uniform", "graded"])
@pytest.mark.parametrize("window", [1, 7, 99])
def test_times_are_what_at_gives(time_mesh, window):
    problem, _ = case("2d", time_mesh)
    times = [1e-3, 0.3, 0.31, 2 / 3, 1.0]
    solution = solve(problem, NX, NT, {"window": window}, times=times[::-1])
    assert solution.t.tolist() == [0, *times]
    u, expected = solution.gather(), solve(problem, NX, NT).at([0, *times])
    assert reference.relative(reference.interior(u), reference.interior(expected)) < 1e-8
    assert u[:, 3, -1] == pytest.approx(np.cos(3 * solution.t))
    assert (solution.at(0.3) == u[2]).all()
    with pytest.raises(InputError, match="not kept at t = 0.5"):
        solution.at(0.5)


@pytest.mark.parametrize("ranks_differ", [False, True])
def test_a_restart_ends_as_the_uninterrupted_run(stopped_run, ranks_differ):
    problem = dataclasses.replace(case("2d", "graded")[0], exact=lambda x, y, t: x * y * t)
    whole = solve(problem, NX, NT, {"window": 3})
    path = stopped_run(problem, NX, NT, {"window": 3}, at_level=22, alone=ranks_differ)
    restarted = solve(problem, NX, NT, {"window": 3, "restart": path})
    assert reference.relative(restarted.gather(), whole.gather()) < 1e-11
    for key in ("iterations", "start_iterations", "windows", "error_max", "error_l2"):
        assert restarted.report[key] == pytest.approx(whole.report[key])
