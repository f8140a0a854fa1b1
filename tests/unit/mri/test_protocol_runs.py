"""A protocol's run: its route, shells, warnings and progress, and what a stop leaves of it."""

import csv
import io
import json
import re
import signal as signals
import sys
import threading
import warnings
from dataclasses import replace

import h5py
import nibabel
import numpy as np
import pytest

from blochtorrey import InputError, NotConvergedError, Scheme, signal
from blochtorrey.mri.accuracy import staircase
from blochtorrey.mri.accuracy.signals import Signals
from blochtorrey.mri.acquisition import protocol, scheme_files
from blochtorrey.mri.acquisition.scheme import measurements_of
from blochtorrey.mri.output import plot
from blochtorrey.mri.reduced import route
from blochtorrey.mri.reduced.shell_steps import ShellSteps
from blochtorrey.runtime import progress, stop_signals
from protocol_cases import (
    POINTS,
    REDUCED,
    SQUARE,
    camino_rows,
    directions,
    error_of,
    let_a_day_pass,
    membranes,
    once_the_grid_is_chosen,
    shells,
)
from running import python
from signal_cases import DISC, SLAB, complex_signal

FEW, MANY = shells([300], 2), shells([100, 300], 80)
HOUR = {"time_limit": 3600}
VOXELS = replace(DISC, region=np.hypot(*np.ix_(*[np.arange(8) - 3.5] * 2)) < 3.3)


@pytest.mark.parametrize(
    ("problem", "scheme", "nt", "how", "is_reduced"),
    [
        (DISC, FEW, None, {}, True),
        (DISC, FEW, 8, {}, False),
        (DISC, shells([300], 16), 8, {}, True),
        (SQUARE, FEW, None, {}, False),
        (SQUARE, MANY, 8, {}, True),
        (SLAB, Scheme(np.arange(200), None, 0.01, 0.02), 8, {}, False),
        (DISC, shells([300], 16), 8, {"maps": True}, False),
        (DISC, shells([300], 16), 8, {"options": {"ksp_type": "gmres"}}, False),
        (DISC, shells([300], 16), 8, {"options": {"options_file": "fastest.opts"}}, True),
    ],
)
def test_what_auto_chooses(problem, scheme, nt, how, is_reduced):
    report = signal(problem, scheme, 6, nt, **how).report
    assert bool(report["space_functions"]) == is_reduced
    assert "not reduced" not in (report["note"] or "")


@pytest.mark.parametrize(
    ("keys", "most", "reason"),
    [
        ({}, 4, "it takes too many functions"),
        ({"kappa": ["2e-9*(1.5 + x/5e-6)", 1e-9], "diffusion_form": "pointwise"}, 300, "kappa has"),
    ],
)
def test_the_points_take_over_with_a_note(keys, most, reason, monkeypatch):
    monkeypatch.setattr(route, "_MOST_FUNCTIONS", most)
    problem, scheme = replace(SQUARE, **keys), shells([300], 16)
    result = signal(problem, scheme, 6, 8)
    assert f"space was not reduced: {reason}" in result.report["note"]
    assert result.report["space_functions"] is result.report["error_estimate_basis"] is None
    assert error_of(result, complex_signal(signal(problem, scheme, 6, 8, POINTS))) < 1e-7


def test_a_reduced_basis_gives_no_maps():
    with pytest.raises(InputError, match="reduced gives no maps"):
        signal(DISC, FEW, 6, 8, REDUCED, maps=True)


def test_space_basis_rtol_sets_the_error_of_the_basis():
    exact, options = complex_signal(signal(DISC, FEW, 12, 8, POINTS)), {"estimate_error": True}
    rough, fine = (
        signal(DISC, FEW, 12, 8, REDUCED | options | {"space_basis_rtol": rtol})
        for rtol in (1e-3, 1e-7)
    )
    assert rough.report["space_functions"] < fine.report["space_functions"]
    assert error_of(rough, exact) < 1e-3 and error_of(fine, exact) < 1e-7


@pytest.mark.parametrize("alpha", [1, 0.7])
@pytest.mark.parametrize("b", [0, 1000])
def test_gradients_that_meet_no_axis_leave_relaxation_alone(alpha, b):
    problem = replace(DISC, alpha=alpha, t2=0.05)
    result = signal(problem, Scheme([0, b], [0, 0, 1], 0.01, 0.03))
    assert result.signal == pytest.approx(np.exp(-0.04 / 0.05), rel=1e-9)
    assert ("along z" in (note := result.report["note"] or "") and "extruded" in note) == bool(b)


def test_extruded_false_needs_no_note():
    assert signal(replace(SLAB, extruded=False), FEW, 8, 8).report["note"] is None


def test_a_relaxivity_that_changes_is_refused_by_its_key():
    problem = replace(SLAB, boundary={"x_min": "reflecting", "x_max": {"flux": "-1e-5*t*u"}})
    with pytest.raises(InputError, match=r"^signal needs boundary\.x_max\.flux to be constant in"):
        signal(problem, FEW)


def test_shells_gather_rows_of_one_timing_and_about_one_b():
    b = np.array([1000, 0, 2000, 990, 1010, 1000, 2000, 0])
    big = [0.02, 0.02, 0.02, 0.02, 0.02, 0.04, 0.02, 0.02]
    result = signal(SLAB, Scheme(b, directions(8), 0.01, big), 16, 8)
    members = [[0, 3, 4], [1, 7], [2, 6], [5]]
    assert result.report["shells"] == [
        {
            "b": pytest.approx(b[rows].mean()),
            "big_delta": big[rows[0]],
            "small_delta": 0.01,
            "echo_time": pytest.approx(big[rows[0]] + 0.01),
            "directions": len(rows),
            "signal": pytest.approx(result.signal[rows].mean()),
        }
        for rows in members
    ]
    assert result.report["partial"] is False


def test_a_shell_gets_its_steps_only_when_its_rows_come(monkeypatch):
    """Or a protocol with thousands of timings would have nothing to show for a long time."""
    solved, true_solve, at_first = set(), ShellSteps._solved, []

    def recorded(self, small, numbers, *more, **how):
        solved.update(numbers[numbers < 400].tolist())
        return true_solve(self, small, numbers, *more, **how)

    monkeypatch.setattr(ShellSteps, "_solved", recorded)
    once_the_grid_is_chosen(monkeypatch, lambda: at_first.append(len(solved)))
    signal(SLAB, Scheme(1.04 ** np.arange(400) / 1e3, None, 0.01, 0.02), 32, options=REDUCED)
    assert at_first[0] < 220 and len(solved) == 400


@pytest.mark.filterwarnings("ignore:unused options")
@pytest.mark.parametrize(
    ("problem", "nx", "text", "stage"),
    [
        (replace(SLAB, boundary=None), 16, "spins are absorbed", "choose_grid"),
        (SLAB, 2, "can't resolve the phase", "solve_others"),
        (VOXELS, 8, "staircase", "solve_others"),
    ],
)
def test_warnings_come_before_the_work(problem, nx, text, stage, monkeypatch):
    def fail(self):
        raise ZeroDivisionError

    monkeypatch.setattr(Signals, stage, fail)
    with pytest.warns(UserWarning, match=text), pytest.raises(ZeroDivisionError):
        signal(problem, shells([3000], 4), nx, 24)


class Pipe(io.StringIO):
    def __init__(self):
        super().__init__()
        self.has_time_left = threading.Event()

    def write(self, text):
        count = super().write(text)
        if "left" in text:
            self.has_time_left.set()
        return count


def test_a_pipe_gets_lines_with_the_share_done_and_the_time_left(monkeypatch):
    pipe, keep, calls = Pipe(), Signals._keep, []

    def waiting(self, rows):
        calls.append(rows)
        assert len(calls) < 3 or pipe.has_time_left.wait(60)
        keep(self, rows)

    monkeypatch.setattr(sys, "stderr", pipe)
    monkeypatch.setattr(progress, "FIRST_LINE", 0.001)
    monkeypatch.setattr(progress, "_MOST_SILENCE", 0.01)
    monkeypatch.setattr(route, "_ROWS_AT_ONCE", 8)
    monkeypatch.setattr(Signals, "_keep", waiting)
    signal(SQUARE, MANY, 6, 8)
    line = (
        r"^blochtorrey: solving 160 rows at nx = 6,6 and nt = 8, 50% done, \d+ s, about \d+ s left$"
    )
    assert re.search(line, pipe.getvalue(), re.M)


@pytest.mark.parametrize(("seconds", "text"), [(10, "30 s"), (600, "30 min")])
def test_the_time_left_follows_the_pace(seconds, text, monkeypatch):
    monkeypatch.setattr(progress.time, "perf_counter", iter([0, seconds]).__next__)
    work = progress.Progress()
    assert work.time_left() == ""
    work.done = 0.25
    assert work.time_left() == f"about {text} left"


def stopped(monkeypatch, *arguments, **how):
    with monkeypatch.context() as patch, pytest.raises(NotConvergedError) as failure:
        once_the_grid_is_chosen(patch, lambda: let_a_day_pass(patch))
        signal(*arguments, options=HOUR, **how)
    assert failure.value.reason == "TIME_LIMIT"
    return failure.value


def test_a_stopped_run_hands_python_the_rows_that_are_done(monkeypatch):
    problem = replace(SQUARE, **membranes())
    whole, failure = signal(problem, MANY, 6, 8), stopped(monkeypatch, problem, MANY, 6, 8)
    result, report = failure.solution, failure.report
    done = ~np.isnan(result.signal)
    assert (
        str(failure).endswith("the result is partial, with 144 of 160 rows") and done.sum() == 144
    )
    assert report["partial"] and not report["converged"]
    assert result.signal[done] == pytest.approx(whole.signal[done], rel=1e-6)
    assert np.array_equal(np.isnan(result.compartments["cell"]), ~done)
    assert [row["signal"] is not None for row in report["measurements"]] == done.tolist()
    assert [shell["signal"] for shell in report["shells"]] == [None, None]


def test_a_stop_before_the_grid_is_chosen_leaves_no_rows():
    with pytest.raises(NotConvergedError, match="time limit") as failure:
        signal(DISC, MANY, options={"time_limit": 1e-9})
    assert failure.value.solution is None and failure.value.report["reason"] == "TIME_LIMIT"


def test_a_partial_plot_says_so(monkeypatch, tmp_path):
    rows = stopped(monkeypatch, SQUARE, MANY, 6, 8).report["measurements"]
    titles, figure = [], plot.figures.figure
    monkeypatch.setattr(plot.figures, "figure", lambda *a: titles.append(a[1]) or figure(*a))
    plot.draw_signals(SQUARE, measurements_of(MANY), rows, "box", tmp_path / "a.png")
    assert titles == ["box (partial: 144 of 160 rows)"]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("cause", ["late", "late within", "signal within", "bad image"])
def test_the_check_of_the_staircase_never_costs_the_rows(cause, monkeypatch):
    def before(owner, name, action):
        true = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: action() or true(*given))

    def refuse():
        raise InputError("it can't be smoothed")

    if cause == "late":
        before(Signals, "grid_warnings", lambda: let_a_day_pass(monkeypatch))
        before(staircase, "_smoothed", lambda: pytest.fail("no time is left for it"))
    elif cause == "late within":
        before(Signals, "solve_held", lambda: let_a_day_pass(monkeypatch))
    elif cause == "signal within":
        before(Signals, "solve_held", lambda: signals.raise_signal(signals.SIGUSR1))
    else:
        before(staircase, "_smoothed", refuse)
        once_the_grid_is_chosen(monkeypatch, lambda: let_a_day_pass(monkeypatch))
    with stop_signals.noted(), pytest.raises(NotConvergedError, match="144 of 160") as failure:
        signal(VOXELS, shells([2000, 3000], 80), 8, 8, HOUR)
    assert failure.value.report["warnings"] == []


def test_a_staircase_with_no_signal_left_is_not_checked():
    with warnings.catch_warnings(action="error"):
        assert not signal(replace(VOXELS, t2=1e-5), FEW, 8, 8).signal.any()


@pytest.mark.parametrize("handler", [signals.SIG_IGN, signals.default_int_handler])
def test_ctrl_c_is_noted_once_unless_it_is_ignored(handler):
    before = signals.signal(signals.SIGINT, handler)
    try:
        with stop_signals.noted(signals.SIGINT):
            signals.raise_signal(signals.SIGINT)
            found = stop_signals.received(), signals.getsignal(signals.SIGINT)
        assert signals.getsignal(signals.SIGINT) == handler
    finally:
        signals.signal(signals.SIGINT, before)
    assert found == (
        (0, handler) if handler == signals.SIG_IGN else (signals.SIGINT, signals.SIG_DFL)
    )


# The command, which sends itself a signal once the grid is chosen.
SIGNALLED = """
import runpy, signal, sys
from blochtorrey.runtime.progress import Progress

signal.signal(signal.SIGINT, signal.default_int_handler)
number, begin = signal.Signals[sys.argv.pop(1)], Progress.begin
Progress.begin = lambda self, label: (
    " rows at " in label and signal.raise_signal(number), begin(self, label)
)
runpy.run_module("blochtorrey", run_name="__main__")
"""
BOX = """
alpha = 1
beta = 2
kappa = 2e-9
domain = [[-5e-6, 5e-6], [-5e-6, 5e-6]]
boundary = "reflecting"
"""


def signalled(folder, name, count, files):
    """The whole result of so many rows, after the command has been stopped on its way to them."""
    (folder / "box.toml").write_text(BOX)
    np.savetxt(
        folder / "a.scheme", camino_rows(np.full(count, 300), directions(count), 0.008, 0.02)
    )
    line = f"{name} signal -problem box.toml -scheme a.scheme -nx 6 -nt 8 -estimate_error 0 {files}"
    ended = python("-c", SIGNALLED, *line.split(), cwd=folder)
    assert ended.returncode == 1, ended.stderr
    assert f"not solved: stopped by {name}; the result is partial" in ended.stderr
    assert f"{count} measurements" in ended.stdout
    return signal(SQUARE, shells([300], count), 6, 8).signal


def test_sigterm_leaves_a_table_and_an_image_with_gaps(tmp_path):
    whole = signalled(tmp_path, "SIGTERM", 160, "-report a.csv -output a.nii")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    found, image = (
        np.array([float(r["signal"] or "nan") for r in rows]),
        nibabel.load(tmp_path / "a.nii"),
    )
    done = ~np.isnan(found)
    assert done.sum() == 144 and all(float(row["b"]) == pytest.approx(300) for row in rows)
    assert found[done] == pytest.approx(whole[done], rel=1e-5)
    assert image.get_fdata().ravel() == pytest.approx(found, nan_ok=True)
    assert image.header["descrip"].item().startswith(b"partial")
    assert len(np.loadtxt(tmp_path / "a.bval")) == 160


@pytest.mark.parametrize("name", ["SIGINT", pytest.param("SIGUSR1", marks=pytest.mark.large)])
def test_ctrl_c_leaves_a_report_and_maps_that_are_marked(name, tmp_path):
    whole = signalled(tmp_path, name, 40, "-report a.json -output a.h5")
    report = json.loads((tmp_path / "a.json").read_text(), parse_constant=pytest.fail)
    done = np.array([row["signal"] is not None for row in report["measurements"]])
    assert (report["partial"], report["reason"], done.sum()) == (True, "INTERRUPTED", 32)
    with h5py.File(tmp_path / "a.h5") as file:
        assert file.attrs["partial"]
        assert file["signal"][:] == pytest.approx(np.where(done, whole, np.nan), 1e-5, nan_ok=True)
        assert np.array_equal(np.isnan(file["maps"][:]).all(axis=(1, 2)), ~done)


def test_over_a_million_rows_are_refused_before_they_are_made():
    with pytest.raises(InputError, match="has 1,000,000,000,000 rows, but at most 1,000,000"):
        Scheme(np.ones((10**4, 1, 1)), None, np.full((10**4, 1), 0.01), np.full(10**4, 0.02))
    with pytest.raises(InputError, match="has 1,000,001 rows"):
        Scheme.from_waveform([0, 0.01, 0.02], [1, 0, -1], bvalues=np.ones(10**6 + 1))


# For each format: its heading, what each measurement adds, and how it is read.
FORMATS = {
    "camino": ("VERSION: 1\n", "1 0 0 .1 .02 .01 .04\n", Scheme.from_camino),
    "b-vectors": (
        "VERSION: BVECTOR\n",
        "-1 0 0 1000\n",
        lambda path: Scheme.from_camino(path, small_delta=0.01, big_delta=0.02),
    ),
    "blocks": ("VERSION: GRADIENT_WAVEFORM\n", "2 .01 .1 0 0 -.1 0 0\n", Scheme.from_camino),
    "mrtrix": ("# a table\n", "0 1 0 1000\n", lambda path: Scheme.from_mrtrix(path, 0.01, 0.02)),
    "fsl": ("", "1000 ", lambda path: Scheme.from_fsl(path, path.with_suffix(".bvec"), 0.01, 0.02)),
}
FORMATS["fsl in columns"] = ("", "1000\n", FORMATS["fsl"][2])


@pytest.mark.parametrize("most", [50, pytest.param(10**6, marks=pytest.mark.large)])
@pytest.mark.parametrize("name", FORMATS)
def test_a_file_of_too_many_rows_is_refused(name, most, tmp_path, monkeypatch):
    heading, row, read = FORMATS[name]
    path = tmp_path / "scheme.txt"
    if most == 50:
        for module in (protocol, scheme_files):
            monkeypatch.setattr(module, "MOST_ROWS", most)
        path.write_text(heading + row * most)
        path.with_suffix(".bvec").write_text("1 0 0\n" * most)
        assert len(read(path)) == most
    path.write_text(heading + row * (most + 1))
    with pytest.raises(
        InputError, match=f"scheme.txt' has {most + 1:,} rows, but at most {most:,}"
    ):
        read(path)
