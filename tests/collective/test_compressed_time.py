"""Compressed time gives the levels' own solution, or falls back to them and says so."""

import numpy as np
import pytest

import reference
from blochtorrey import InputError, NotConvergedError, Problem, solve

PLAIN = {"alpha": 0.6, "beta": 1.6, "domain": [(0, 1)], "initial": "x < 0.7"}
KINDS = {
    "decay": {},
    "classical": {"alpha": 1, "beta": 2},
    "slow": {"alpha": 0.1, "space_mesh": "fitted", "exact": "x*t"},
    "separable": {"source": "x*(0.3 < t < 0.5) + sin(5*x - 3*t)", "exact": "exp(x - t)"},
    "read": {"source": lambda x, t: np.exp(-x * t), "exact": lambda x, t: x + t},
    "2d": {"domain": [(0, 1), (0, 2)], "boundary": {"y_max": "x*cos(3*t)"}},
    "kappa": {"kappa": "1 + 9*x"},
    "sink": {"reaction": "t - (1 + 9*x)*u"},
    "growth": {"reaction": lambda u: 8 * u},
}
COMPRESSED = {"time_basis": "compressed"}
NX, NT = 11, 120


@pytest.mark.two_or_three_ranks
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("time_mesh", ["uniform", "graded"])
def test_it_agrees_with_the_levels(kind, time_mesh):
    problem = Problem(**{**PLAIN, **KINDS[kind]}, time_mesh=time_mesh)
    levels, few = solve(problem, NX, NT, {"ksp_rtol": 1e-11}), solve(problem, NX, NT, COMPRESSED)
    assert few.report["time_functions"] < NT / 2
    assert few.report["residual"] < 1e-7
    assert reference.relative(few.gather(), levels.gather()) < 1e-8
    for norm in ("error_max", "error_l2") if problem.exact else ():
        assert few.report[norm] == pytest.approx(levels.report[norm], rel=1e-7)


@pytest.mark.two_or_three_ranks
@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "bicg"},
        {"ksp_type": "fgmres"},
        {"pc_type": "lu"},
        {"pc_bilateral_basis": "auto"},
    ],
    ids=str,
)
def test_it_suits_other_solvers(options):
    problem = Problem(**PLAIN, times=[0.01, 1])
    few = solve(problem, NX, 60, {**COMPRESSED, **options})
    assert few.report["time_functions"] < 30
    assert reference.relative(few.gather(), solve(problem, NX, 60).gather()) < 1e-8


def test_the_reported_residual_is_the_whole_systems():
    alpha, beta, nx, nt = 0.5, 1.5, 6, 40
    problem = Problem(alpha=alpha, beta=beta, domain=[(0, 1)], initial="x", source="t")
    solution = solve(problem, nx, nt, {**COMPRESSED, "ksp_rtol": 1e-4})
    u, space = reference.interior(solution.gather()), reference.riesz(beta, nx) * nx**beta
    time = reference.l2_matrix(alpha, nt, 1 / nt)
    rhs = solution.t[2:, None] - u[0] @ space - time[:, 1:2] * (u[1] - u[0])
    residual = solution.t[2:, None] - time @ u - u[2:] @ space
    assert solution.report["residual"] == pytest.approx(
        np.linalg.norm(residual) / np.linalg.norm(rhs), 0.02
    )


def test_a_pulse_at_a_single_level_is_not_missed():
    problem = Problem(**PLAIN, source=lambda x, t: np.sin(9 * x) * (abs(t - 77 / NT) < 1e-9))
    few = solve(problem, NX, NT, COMPRESSED)
    assert reference.relative(few.gather(), solve(problem, NX, NT).gather()) < 1e-8


@pytest.mark.two_or_three_ranks
@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"source": "exp(-300*(x - t)^2)"}, "not a short sum"),
        ({"reaction": lambda u: -np.minimum(u, 9), "source": 300}, "not linear"),
        ({"reaction": lambda u, t: -u * t}, "changes in time"),
    ],
)
def test_it_falls_back_and_says_why(data, cause):
    problem = Problem(**PLAIN, **data)
    solution = solve(problem, 40, 48, COMPRESSED)
    assert cause in solution.report["note"]
    assert solution.report["time_functions"] is None
    assert reference.relative(solution.gather(), solve(problem, 40, 48).gather()) < 1e-8


@pytest.mark.parametrize(
    ("data", "cause"), [({"kappa": "1 + t"}, "kappa"), ({"reaction": "u^2"}, "linear")]
)
def test_what_cannot_be_compressed_is_refused_unless_the_choice_is_automatic(data, cause):
    problem = Problem(**PLAIN, **data)
    with pytest.raises(InputError, match=cause):
        solve(problem, 4, 4, COMPRESSED)
    assert solve(problem, 4, 4, {"time_basis": "auto"}).report["time_functions"] is None


def test_an_unsolved_compressed_system_is_not_called_solved():
    with pytest.raises(NotConvergedError, match="DIVERGED"):
        solve(Problem(**PLAIN), NX, NT, {**COMPRESSED, "ksp_max_it": 1})
