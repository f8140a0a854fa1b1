"""The solution at times of the user's choosing, and results that stream to a file."""

import math
import pickle
import tracemalloc

import numpy as np
import pytest

import reference
from blochtorrey import InputError, Problem, load, save, solve
from blochtorrey.model.examples import example
from running import succeeded

DECAY = {"alpha": 0.5, "beta": 2, "domain": [(0, 1)], "initial": "sin(pi*x)", "time_mesh": "graded"}


def test_at_keeps_the_schemes_order():
    times, rate = np.geomspace(1e-9, 1, 200), (16 * math.sin(math.pi / 16)) ** 2
    exact = reference.mittag_leffler(0.5, rate, times)
    solutions = (solve(Problem(**DECAY), 8, nt) for nt in (256, 512))
    coarse, fine = (np.abs(solution.at(times)[:, 4] - exact).max() for solution in solutions)
    assert math.log2(coarse / fine) > 2.3
    assert fine < 1e-4


def test_a_saved_solution_has_at_too(tmp_path):
    solution = solve(Problem(**DECAY), 8, 20)
    save(solution, tmp_path / "u.h5")
    assert load(tmp_path / "u.h5").at([0.3, 0]) == pytest.approx(solution.at([0.3, 0]))


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ([2], "final time 1"),
        ([-0.1], "between 0"),
        ([np.nan], "nan"),
        ("soon", "numbers"),
        ([], "after"),
    ],
)
def test_bad_times(times, cause):
    with pytest.raises(InputError, match=cause):
        Problem(**DECAY, times=times)


def test_many_windows_add_up_no_error():
    problem = Problem(alpha=1, beta=1.5, kappa=0.01, domain=[(0, 1)], initial="x")
    tight = solve(problem, 32, 400, {"ksp_rtol": 1e-13}).gather()
    assert reference.relative(solve(problem, 32, 400, {"window": 2}).gather(), tight) < 1e-8


@pytest.mark.parametrize("time_mesh", ["uniform", "graded"])
def test_only_the_kept_levels_are_held(time_mesh):
    def arrays_at_peak(nt):
        keys = {"alpha": 0.6, "beta": 2, "domain": [(0, 1)] * 2, "initial": 1, "times": [0.5, 1]}
        tracemalloc.start()
        solve(Problem(**keys, time_mesh=time_mesh), 64, nt, {"window": 16})
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / (8 * 63**2)

    assert arrays_at_peak(1000) < 300  # levels' worth


@pytest.mark.parametrize(("flags", "ranks"), [("-keep_every 4", 1), ("-times 0.3,1", 2)])
def test_a_streamed_file_equals_one_written_at_the_end(cli, flags, ranks):
    line = f"solve -example 3 -nx 6,5 -nt 23 {flags}"
    succeeded(cli(f"{line} -output whole.h5"))
    succeeded(cli(f"{line} -window 5 -output parts.h5 -plot parts.png", ranks=ranks))
    whole, parts = (load(cli.folder / name) for name in ("whole.h5", "parts.h5"))
    assert (parts.t == whole.t).all()
    assert len(parts.t) == (7 if "keep" in flags else 3)
    assert reference.relative(parts.u, whole.u) < 1e-8
    assert parts.report["error_max"] == pytest.approx(whole.report["error_max"], rel=1e-5)
    names = {path.name for path in cli.folder.iterdir()}
    assert names == {"whole.h5", "whole.xdmf", "parts.h5", "parts.xdmf", "parts.png"}


def test_a_late_fault_leaves_the_earlier_file(cli):
    (cli.folder / "u.h5").write_text("earlier")
    line = "solve -example 1 -nx 4 -nt 40 -window 4 -output u.h5 -source 1/(t-0.9)"
    assert "source is inf" in cli.refusal(line)
    assert [path.read_text() for path in cli.folder.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    "problem", [example("3"), Problem(**DECAY, boundary={"x_min": lambda t: t})]
)
def test_a_solution_on_one_rank_can_be_pickled(tmp_path, problem):
    solution = solve(problem, 5, 6)
    copy = pickle.loads(pickle.dumps(solution))
    assert (copy.gather() == solution.gather()).all()
    assert (copy.at(0.4) == solution.at(0.4)).all()
    assert copy.report == solution.report
    save(copy, tmp_path / "u.h5")
    assert (load(tmp_path / "u.h5").u == solution.gather()).all()
