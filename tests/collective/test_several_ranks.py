"""Collective tests run on one rank with the rest, and here on several."""

from pathlib import Path

import pytest

from running import ROOT, python, succeeded


def collective(*arguments, ranks, **how):
    line = f"-m pytest tests/collective -qx -o addopts= -p no:cacheprovider --ranks={ranks}"
    how |= {"cwd": ROOT, "env": {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}, "timeout": 900}
    succeeded(python(*line.split(), f"--ignore={Path(__file__)}", *arguments, ranks=ranks, **how))


@pytest.mark.parametrize("ranks", [2, 3])
def test_on_several_ranks(ranks, pytestconfig):
    """The ranks are fresh, since forks would all hash strings alike and real ranks don't."""
    collective(*(["--all"] if pytestconfig.getoption("all") else []), ranks=ranks, fresh=True)


def test_with_cuts_along_two_axes():
    chosen = "(test_matrix and 2d) or (serial_solution and (2d or 3d)) or error_norms"
    collective("-k", chosen, ranks=6)
