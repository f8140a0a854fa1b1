"""Windows that are too ill-conditioned to solve are halved."""

import numpy as np
import pytest

import reference
from blochtorrey import NotConvergedError, Problem, solve
from blochtorrey.solver import ksp
from blochtorrey.solver.windows import WindowSolver

UNIT = [(0, 1)]


INTRACTABLE = {
    "reaction": Problem(
        alpha=0.3,
        beta=1.5,
        kappa=0.001,
        domain=[(-1, 1)],
        t_final=100,
        initial="0.05*sin(5*pi*x)",
        reaction="u - u^3",
    ),
    "contrast": Problem(
        alpha=0.7,
        beta=1.8,
        kappa="where(x > 0.5, 1e-3, 1)",
        domain=UNIT,
        t_final=2,
        initial=0,
        source="1 - exp(-25*t^2)",
    ),
}


@pytest.mark.parametrize(("name", "nx", "nt"), [("reaction", 16, 16), ("contrast", 256, 128)])
def test_an_intractable_system_is_solved_in_smaller_windows(monkeypatch, name, nx, nt):
    """Whether all levels at once succeed can be a matter of round-off; the answer must not be."""
    monkeypatch.setattr(ksp, "_MAX_ITERATIONS", 100)  # gives up sooner, to save time
    rescued = solve(INTRACTABLE[name], nx, nt)
    assert (rescued.report["note"] is None) == (rescued.report["windows"] == 1)
    stepped = solve(INTRACTABLE[name], nx, nt, {"solver": "stepping"})
    assert reference.relative(rescued.gather(), stepped.gather()) < 1e-7


@pytest.mark.parametrize("data", [{"reaction": "u - u^3"}, {"kappa": "1e-3 + x^2"}])
@pytest.mark.parametrize(
    ("widest", "note", "windows"), [(1, "one by one", 12), (5, "as few as 3 at a time", 4)]
)
def test_a_failed_window_is_halved_until_it_is_solved(monkeypatch, data, widest, note, windows):
    problem = Problem(alpha=0.5, beta=1.5, domain=UNIT, initial="sin(pi*x)", **data)
    whole, true_solve = solve(problem, 16, 13), WindowSolver.solve

    def fails_if_wide(self, levels, history):
        values, outcome = true_solve(self, levels, history)
        if len(levels) > widest and history.levels.start == 2:
            outcome.reason = outcome.failure = "DIVERGED_HERE"
        return values, outcome

    monkeypatch.setattr(WindowSolver, "solve", fails_if_wide)
    halved = solve(problem, 16, 13)
    assert halved.report["note"].endswith(f"DIVERGED_HERE, so they were solved {note}")
    assert halved.report["windows"] == windows
    assert halved.iterations > whole.iterations
    assert reference.relative(halved.gather(), whole.gather()) < 1e-7
    with pytest.raises(NotConvergedError, match="DIVERGED_HERE"):
        solve(problem, 16, 13, {"ksp_max_it": 999})


@pytest.mark.parametrize("time_basis", ["levels", "auto"])
def test_growth_by_many_orders_is_right_at_every_level(time_basis):
    common = {"alpha": 1, "beta": 2, "domain": [(0, 1)], "initial": "sin(pi*x)"}
    solution = solve(Problem(**common, reaction="45*u"), 16, 1000, {"time_basis": time_basis})
    rate = 45 - (32 * np.sin(np.pi / 32)) ** 2
    np.testing.assert_allclose(solution.gather()[:, 8], np.exp(rate * solution.t), rtol=0.03)


def test_sweeps_spare_newtons_steps_and_give_the_same_levels():
    keys = {"alpha": 0.8, "beta": 1.7, "kappa": 0.01, "t_final": 4.0, "domain": [(0, 1)]}
    problem = Problem(**keys, initial="0.3*sin(3*pi*x)", reaction="u - u^3")
    exact_modes = {"window": 4, "pc_bilateral_basis": "eigen"}
    swept, by_newton = (solve(problem, 24, 64, exact_modes | o) for o in ({}, {"snes_max_it": 9}))
    assert swept.report["newton_iterations"] < 4 < by_newton.report["newton_iterations"]
    assert np.abs(swept.gather() - by_newton.gather()).max() < 1e-8
