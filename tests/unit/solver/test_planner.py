"""The choice of method, as a table: no system is solved."""

import re

import numpy as np
import pytest

from blochtorrey import InputError, Problem, solve
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime.options import Options
from blochtorrey.solver.plan.memory import MemoryEstimate
from blochtorrey.solver.plan.method import choose_method

KEYS = {"alpha": 0.5, "beta": 1.5, "domain": [(0, 1)] * 2, "initial": "x*y*y"}


def method(line, nx=64, nt=400, ranks=1, memory=np.inf, **data):
    words = line.split()
    with Options().overridden(dict(zip(words[::2], words[1::2], strict=True))):
        return choose_method(Problem(**KEYS, **data), Sizes((nx, nx), nt), Options(), ranks, memory)


@pytest.mark.parametrize(
    ("line", "data", "ksp_type", "frame", "splits", "window", "start_window"),
    [
        ("", {}, "bcgs", "modes", True, 399, 55),
        ("-window 32", {}, "bcgs", "modes", True, 32, 32),
        ("-window 1000", {}, "bcgs", "modes", True, 399, 55),
        ("-window auto", {}, "bcgs", "modes", True, 128, 55),
        ("-checkpoint c", {}, "bcgs", "modes", True, 128, 55),
        ("-pc_bilateral_basis auto", {}, "preonly", "modes", False, 399, 55),
        ("-pc_bilateral_basis auto", {"kappa": "1 + x"}, "bcgs", "grid", False, 399, 55),
        ("-pc_bilateral_form split", {"kappa": "1 + x"}, "bcgs", "grid", True, 399, 55),
        ("-pc_bilateral_form split", {"reaction": "-u"}, "bcgs", "grid", False, 399, 55),
        ("-toeplitz_products fft -start_solver fast_l1", {}, "bcgs", "grid", True, 399, 1),
        ("-pc_type lu", {}, "preonly", "natural", False, 399, 55),
        ("-pc_type lu", {"kappa": "1 + x"}, "preonly", "natural", False, 399, 1),
        ("-solver stepping", {"time_mesh": "graded"}, "preonly", "natural", False, 1, 1),
        ("-snes_view_solution ascii", {"reaction": "-u"}, "bcgs", "natural", False, 399, 55),
    ],
)
def test_choices(line, data, ksp_type, frame, splits, window, start_window):
    chosen = method(line, **data)
    krylov = chosen.main.krylov
    assert (krylov.ksp_type, krylov.frame, krylov.may_split) == (ksp_type, frame, splits)
    assert (chosen.main.window, chosen.start.window) == (window, start_window)


@pytest.mark.parametrize(
    "line", ["-window 0", "-window 2.5", "-window all", "-window 4 -solver stepping"]
)
def test_bad_windows(line):
    with pytest.raises(InputError, match="-window"):
        method(line)


def needed(chosen):
    return MemoryEstimate(chosen.problem, chosen.mesh, chosen.ranks).bytes(
        [chosen.start, chosen.main]
    )


def test_a_refusal_names_a_window_that_fits():
    whole, available = method("", nx=512, nt=4096), 2e9
    with pytest.raises(InputError, match=r"-window (\d+) would fit$") as refusal:
        MemoryEstimate(whole.problem, whole.mesh, 1).require(
            [whole.start, whole.main], lambda: available
        )
    named = re.search(r"-window \d+", str(refusal.value))[0]
    assert 0.7 * available < needed(method(named, nx=512, nt=4096)) < available
    with pytest.raises(InputError, match="would fit if only a few times are kept"):
        solve(Problem(**KEYS), 512, 10**7)


def test_an_automatic_window_keeps_within_memory():
    chosen = method("-window auto", nx=1024, memory=1e9)
    assert 1 < chosen.main.window < 16
    assert needed(chosen) < 1e9
