"""The tests in collective/ run on one rank with the rest, and here on several."""

import pytest

from running import ROOT, python, succeeded


def collective(*arguments, **how):
    line = "-m pytest -qx -o addopts= -p no:cacheprovider --tb=short tests/collective"
    no_plugins = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    succeeded(python(*line.split(), *arguments, cwd=ROOT, env=no_plugins, timeout=900, **how))


@pytest.mark.parametrize("ranks", [2, 3])
def test_on_several_ranks(ranks):
    collective(ranks=ranks, fresh=True)  # forks would all hash strings alike, as real ranks don't


def test_with_cuts_along_two_axes():
    chosen = "(test_matrix and 2d) or (serial_solution and (2d or 3d)) or error_norms"
    collective("-k", chosen, ranks=6)
