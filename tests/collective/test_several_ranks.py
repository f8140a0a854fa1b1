"""Tests that run on one rank with the rest, and here on several."""

from pathlib import Path

import pytest

from running import ROOT, python, succeeded

# Without --all, these stand for the contract: regions, exact level solves, reactions and signals.
RECORDED = [
    "region-reflecting",
    "region-image_valued",
    "kappa-contrast_factors",
    "kappa-contrast_eigenvectors_closed",
    "reaction-closed",
    "signal-cell",
    "signal-periodic_kappa",
]


def run_tests(*arguments, ranks, **how):
    line = f"-m pytest -qx -o addopts= -p no:cacheprovider --ranks={ranks}"
    how |= {"cwd": ROOT, "env": {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}, "timeout": 1800}
    succeeded(python(*line.split(), f"--ignore={Path(__file__)}", *arguments, ranks=ranks, **how))


@pytest.mark.parametrize("ranks", [2, 3])
def test_on_several_ranks(ranks, pytestconfig):
    """The ranks are fresh, since forks would all hash strings alike and real ranks don't."""
    folders = ["tests/collective", *ROOT.glob("tests/conformance")]
    if pytestconfig.getoption("all"):
        more = ["tests/contract", "--all"]  # those that start a process skip themselves
    else:
        test = "tests/contract/test_contract_results.py::test_as_recorded"
        more = [f"{test}[{name}]" for name in RECORDED]
    run_tests(*folders, *more, ranks=ranks, fresh=True)


def test_with_cuts_along_two_axes():
    chosen = "(test_matrix and 2d) or (serial_solution and (2d or 3d)) or error_norms"
    run_tests("tests/collective", "-k", chosen, ranks=6)
