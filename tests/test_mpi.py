"""The tests in collective/ run on one rank with the rest, and here on several."""

import pytest

from running import ROOT, python, succeeded

PYTEST = ("-m", "pytest", "-x", "-n0", "-p", "no:cacheprovider")


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize("name", ["test_operators.py", "test_solvers.py", "test_windows.py"])
def test_on_several_ranks(ranks, name):
    succeeded(python(*PYTEST, f"tests/collective/{name}", ranks=ranks, cwd=ROOT, timeout=900))


def test_with_cuts_along_two_axes():
    chosen = "(test_matrix and 2d) or (serial_solution and (2d or 3d)) or error_norms"
    succeeded(python(*PYTEST, "tests/collective", "-k", chosen, ranks=6, cwd=ROOT, timeout=900))
