"""The estimate and the tolerance, against the continuous problem's solution."""

import numpy as np
import pytest

import ordinary
from blochtorrey import InputError, NotConvergedError, Problem, load, solve
from running import ROOT, succeeded

ESTIMATE = {"estimate_error": True}
pytestmark = pytest.mark.filterwarnings("ignore:.*has a peak")


def every(step, first=0):
    """All the problems, of which the default run takes every `step`-th."""
    return [
        pytest.param(name, marks=() if number % step == first else pytest.mark.large)
        for number, name in enumerate(ordinary.VARIED)
    ]


@pytest.mark.parametrize("name", every(4))
@pytest.mark.parametrize("meshes", [("uniform", "uniform"), ("fitted", "graded")], ids="-".join)
def test_the_estimate_is_near_the_true_error(name, meshes):
    case = ordinary.varied(name)
    problem = case.problem(space_mesh=meshes[0], time_mesh=meshes[1])
    solution = solve(problem, 64 if len(problem.domain) == 1 else 16, 64, ESTIMATE)
    error, estimate = case.error(solution), solution.report["error_estimate"]
    assert 0.5 * min(error, 1) < estimate < 10 * error


@pytest.mark.parametrize("name", every(7, 1))
@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_a_tolerance_is_met(name, tolerance):
    case = ordinary.varied(name)
    solution = solve(case.problem(), tolerance=tolerance)
    assert case.error(solution) < 2 * tolerance
    assert solution.report["error_estimate"] <= tolerance


def test_the_solver_is_tightened_where_the_solution_has_decayed():
    case = ordinary.flat(1, 2, kappa=8)  # by a factor of 3e-9
    assert case.error(solve(case.problem(), tolerance=1e-2)) < 2e-2


def test_the_parts_say_which_size_to_raise():
    problem = ordinary.flat(0.5, 1.5).problem(space_mesh="fitted", time_mesh="graded")
    for nx, nt, large, small in ((16, 256, "space", "time"), (512, 16, "time", "space")):
        report = solve(problem, nx, nt, ESTIMATE).report
        assert report[f"error_estimate_{large}"] > 30 * report[f"error_estimate_{small}"]


def test_the_estimate_stays_out_of_the_users_monitors(capfd):
    report = solve(
        ordinary.flat(0.5, 1.5).problem(), 16, 16, {**ESTIMATE, "ksp_monitor": True}
    ).report
    assert capfd.readouterr().out.count("KSP Residual norm") == report["iterations"] + 1


@pytest.mark.parametrize("initial", [lambda x: np.ones(15), "where(x == 0, nx, 0)"])
def test_the_estimate_never_fails_a_run(initial):
    report = solve(ordinary.flat(0.5, 1.5).problem(initial=initial), 16, 16, ESTIMATE).report
    assert report["error_estimate"] is None
    assert "no error estimate" in report["note"]


def test_measured_data_have_an_estimate_and_converge(cli):
    measured = ROOT / "examples/measured.toml"
    assert cli.report("solve -problem", measured)["error_estimate"] > 0
    assert cli.report("solve -estimate_error false -problem", measured)["error_estimate"] is None
    rows = cli.report(
        "convergence -refine space -space_mesh fitted -nt 8 -grids 5 -problem", measured
    )
    assert rows["rows"][-1]["difference"] < rows["rows"][1]["difference"] / 3


@pytest.mark.parametrize(
    ("sizes", "options", "obstacle"),
    [({"nx": 8}, {}, "nx is too small"), ({}, {"time_limit": 1e-9}, "time limit of 1e-09 s")],
)
def test_a_missed_tolerance_keeps_its_best_result(sizes, options, obstacle):
    case = ordinary.flat(0.5, 1.5)
    with pytest.raises(NotConvergedError, match=obstacle) as missed:
        solve(case.problem(), **sizes, options=options, tolerance=1e-6)
    assert missed.value.reason == "TOLERANCE_NOT_MET"
    assert 0.5 < missed.value.report["error_estimate"] / case.error(missed.value.solution) < 10


def test_the_command_line_says_what_it_chose_and_writes_what_it_reached(cli):
    (cli.folder / "p.toml").write_text("alpha = 0.5\nbeta = 1.5\ndomain = [[0, 1]]\ninitial = 1\n")
    met = succeeded(cli("solve -problem p.toml -tolerance 1e-4 -output met.h5", ranks=2))
    chosen = met.stdout.partition("for the tolerance 0.0001: ")[2].splitlines()[0]
    succeeded(cli(f"solve -problem p.toml {chosen} -output again.h5"))
    assert load(cli.folder / "again.h5").u == pytest.approx(load(cli.folder / "met.h5").u, abs=1e-8)
    missed = cli("solve -problem p.toml -tolerance 1e-15 -output u.h5 -report report.json")
    assert (missed.returncode, "above the tolerance" in missed.stderr) == (1, True)
    assert load(cli.folder / "u.h5").report["error_estimate"] == cli.last_report()["error_estimate"]


def test_sizes_are_needed_without_a_tolerance():
    with pytest.raises(InputError, match="nx and nt, or a tolerance"):
        solve(Problem(alpha=1, beta=2, domain=[(0, 1)], initial=1))


def test_a_tolerance_finds_a_brief_smooth_pulse():
    keys = {"alpha": 1, "beta": 2, "kappa": 1e-9, "domain": [(0, 1)], "initial": 0, "t_final": 1e-3}
    problem = Problem(**keys, source="exp(-((t - 4e-4)/3e-8)^2)")
    integral = solve(problem, nx=2, tolerance=1e-4).level(-1)[1]
    assert integral == pytest.approx(3e-8 * np.sqrt(np.pi), rel=2e-4)


def test_a_tolerance_finds_a_pulse_in_an_array_that_the_first_levels_miss():
    times = np.linspace(0, 1, 2001)
    series = np.maximum(1 - np.abs(times - 0.71) / 0.005, 0)
    common = {"alpha": 0.6, "beta": 1.6, "domain": [(0, 1)], "initial": 0}
    problem = Problem(**common, source=np.outer(series, np.ones(3)))
    with pytest.warns(UserWarning, match="source has a peak about 0.005 wide near t = 0.71"):
        solve(problem, 8, 16)
    same = Problem(**common, source="maximum(1 - abs(t - 0.71)/0.005, 0)")
    found, expected = (solve(p, tolerance=3e-3).level(-1).max() for p in (problem, same))
    assert found == pytest.approx(expected, rel=6e-3)


def test_a_tolerance_follows_growth_that_blows_up_on_few_levels():
    common = {"alpha": 1, "beta": 2, "domain": [(0, 1)], "initial": "sin(pi*x)"}
    solution = solve(Problem(**common, kappa=0.1, reaction="9*u"), tolerance=1e-2)
    assert solution.level(-1).max() == pytest.approx(np.exp(9 - 0.1 * np.pi**2), rel=1e-2)
