"""A solution file and a checkpoint as the first release wrote them. They are never regenerated."""

import tomllib
from pathlib import Path

import pytest
from contract_runs import ranks

import reference
from blochtorrey import Problem, load, solve
from running import succeeded

FILES = Path(__file__).parent / "format_1"


def test_format_version_1_opens_whole(cli):
    if ranks() > 1:
        pytest.skip("it starts a process of its own")
    saved = load(FILES / "format_1.h5")
    assert saved.attributes["format_version"] == 1
    assert saved.report["converged"]
    succeeded(cli("solve -output u.h5 -problem", FILES / "format_1.toml"))
    assert reference.relative(saved.u, load(cli.folder / "u.h5").u) < 1e-8
    succeeded(cli("plot -plot old.png -input", FILES / "format_1.h5"))


def test_checkpoint_format_1_goes_on():
    problem = Problem(**tomllib.loads((FILES / "checkpoint_1.toml").read_text()))
    restarted = solve(problem, 6, 40, {"restart": FILES / "checkpoint_1.ckpt"})
    assert reference.relative(restarted.gather(), solve(problem, 6, 40).gather()) < 1e-8
