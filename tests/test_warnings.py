"""Data that the grid misses are named in a solve's report, on stderr and as Python warnings."""

import pytest

from blochtorrey import Problem, solve
from running import ROOT, succeeded

PULSE = {"alpha": 0.5, "beta": 1.5, "domain": [(0, 1)], "initial": 0, "t_final": 1e-3}


def test_the_command_line_warns_once_and_still_solves(cli):
    line = "solve -initial exp(-1e6*(x-0.51)^2) -report report.json -problem"
    ended = succeeded(cli(line, ROOT / "examples/measured.toml", ranks=2))
    (text,) = cli.last_report()["warnings"]
    assert text.startswith("initial has a peak")
    assert ended.stderr == f"blochtorrey: warning: {text}\n"


def test_python_warns_too():
    with pytest.warns(UserWarning, match=r"source has a peak about 3e-08 wide.*use nt ="):
        report = solve(Problem(**PULSE, source="4.1e-4 < t < 4.1003e-4"), 8, 16).report
    assert report["advice"] is None
    assert solve(Problem(**PULSE, source="sin(3000*t)"), 8, 16).report["warnings"] == []
