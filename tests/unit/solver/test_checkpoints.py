"""Runs that are stopped or killed, and restarted."""

import contextlib
import dataclasses
import json
import signal
import zipfile

import numpy as np
import pytest

import reference
from blochtorrey import InputError, NotConvergedError, Problem, load, solve
from blochtorrey.model.examples import example
from running import python, succeeded

KEYS = {"alpha": 0.7, "beta": 1.6, "domain": [(0, 1)], "initial": np.arange(7.0)}
PROBLEM = Problem(**KEYS, source=lambda x, t: x * t, boundary={"x_min": "t"})
WINDOW = {"window": 4, "start_window": 2}


@pytest.mark.parametrize(
    ("change", "stop"),
    [
        ({}, {"at_level": 30}),
        ({}, {"at_level": 2}),
        ({}, {"at_level": 19, "in_start": True, "nt": 64}),
        ({"alpha": 1}, {"at_level": 30}),
        ({"reaction": "-u^3", "times": [0.1, 0.73, 0.9]}, {"at_level": 30}),
    ],
)
def test_a_restart_may_begin_anywhere_and_take_another_window(stopped_run, change, stop):
    problem, nt = dataclasses.replace(PROBLEM, **change), stop.pop("nt", 40)
    whole = solve(problem, 8, nt, WINDOW)
    path = stopped_run(problem, 8, nt, WINDOW, **stop)
    same = solve(problem, 8, nt, {**WINDOW, "restart": path})
    assert reference.relative(same.gather(), whole.gather()) < 1e-11
    assert same.report["advice"] == whole.report["advice"]
    assert (
        reference.relative(solve(problem, 8, nt, {"restart": path}).gather(), whole.gather()) < 1e-8
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"alpha": 0.71}, "differs in alpha"),
        ({"initial": np.arange(7.0) ** 1.001}, "differs in initial"),
        ({"source": lambda x, t: x * t * 1.000001}, "differs in source"),
        ({"boundary": {"x_min": "2*t"}}, "differs in boundary.x_min"),
        ({"boundary": None}, "differs in boundary.x_min"),
        ({"time_mesh": "graded"}, "differs in time_mesh"),
        ({"times": [0.5]}, "kept other levels"),
    ],
)
def test_another_problem_is_refused(stopped_run, change, cause):
    path = stopped_run(PROBLEM, 8, 12, WINDOW, at_level=7)
    with pytest.raises(InputError, match=cause):
        solve(dataclasses.replace(PROBLEM, **change), 8, 12, {"restart": path})


def test_damage_is_refused_or_harmless(stopped_run):
    path = stopped_run(PROBLEM, 8, 28, WINDOW, at_level=27)
    whole, good = solve(PROBLEM, 8, 28, WINDOW).gather(), path.read_bytes()
    # The header's length varies from run to run, so places are chosen by what they hold.
    data = set()
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            start = good.index(archive.read(member), member.header_offset)
            data |= set(range(start, start + member.file_size))
    framing = set(range(len(good))) - data

    def flipped(places, count):
        chosen = np.random.default_rng(0).choice(sorted(places), count, replace=False)
        return [good[:i] + bytes([good[i] ^ 16]) + good[i + 1 :] for i in chosen]

    def restarted(content):
        path.write_bytes(content)
        return solve(PROBLEM, 8, 28, {**WINDOW, "restart": path}).gather()

    for content in [b"", good[: len(good) // 2], good[:-1], *flipped(data, 30)]:
        with pytest.raises(InputError, match="damaged"):
            restarted(content)
    for content in flipped(framing, 15):  # a ZIP file has a few fields that nothing reads
        with contextlib.suppress(InputError):
            assert reference.relative(restarted(content), whole) < 1e-11


def test_a_newer_format_and_a_missing_file_are_named(tmp_path):
    path = tmp_path / "run.ckpt"
    with pytest.raises(InputError, match="can't read the checkpoint"):
        solve(PROBLEM, 8, 12, {"restart": path})
    solve(PROBLEM, 8, 12, {"restart": path, "checkpoint": path, "window": 4})
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="format version 99"):
        solve(PROBLEM, 8, 12, {"restart": path})


def test_the_time_limit_leaves_a_checkpoint(tmp_path):
    options = {"solver": "stepping", "start_pc_type": "lu", "checkpoint": tmp_path / "run.ckpt"}
    options |= {"start_solver": "stepping", "restart": options["checkpoint"], "time_limit": 1e-6}
    for _ in range(12):  # a direct solve can't be cut short, so each run gains a level
        try:
            u = solve(PROBLEM, 8, 5, options).gather()
            break
        except NotConvergedError as stop:
            assert stop.reason == "TIME_LIMIT"
    assert reference.relative(u, solve(PROBLEM, 8, 5).gather()) < 1e-8


# Sends itself a signal at the n-th time that it opens, renames or removes a file of the run.
SIGNALLED = """
import os, sys
from blochtorrey.cli.main import main
from_now, number = int(sys.argv.pop()), int(sys.argv.pop())
def count(event, arguments):
    global from_now
    if checkpoints := sys.modules.get("blochtorrey.solver.checkpoints.schedule"):
        checkpoints._WORK_PER_WRITE = -1  # one after every window, however quick
    if event in ("open", "os.rename", "os.remove") and ".part" in str(arguments[0]):
        from_now -= 1
        if from_now == 0:
            os.kill(os.getpid(), number)
sys.addaudithook(count)
sys.exit(main())
"""


def test_killed_runs_end_with_the_whole_output(cli):
    line = "solve -example 3 -nx 6 -nt 60 -window 4 -keep_every 3 -output u.h5"
    whole = solve(example("3"), 6, 60, {"window": 4})
    (cli.folder / "u.h5").write_text("earlier")
    line += " -checkpoint run.ckpt -restart run.ckpt"
    # The first six are the checks that files can be written.
    for number, moment in ((signal.SIGKILL, 12), (signal.SIGTERM, 8), (signal.SIGKILL, 14)):
        ended = python("-c", SIGNALLED, *line.split(), int(number), moment, cwd=cli.folder)
        assert ended.returncode == (1 if number == signal.SIGTERM else -number), ended.stderr
        assert (cli.folder / "u.h5").read_text() == "earlier"
    succeeded(cli(line, ranks=2))
    assert reference.relative(load(cli.folder / "u.h5").u, whole.gather()[::3]) < 1e-9
    assert {path.name for path in cli.folder.iterdir()} == {"u.h5", "u.xdmf", "run.ckpt"}
