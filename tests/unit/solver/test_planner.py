"""The choice of method, as a table: no system is solved."""

import re

import numpy as np
import pytest

from blochtorrey import InputError, Problem, solve
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime import memory
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import MPI
from blochtorrey.solver.plan.memory import MemoryEstimate
from blochtorrey.solver.plan.method import choose_method
from blochtorrey.solver.sampled_medium import refined_on_root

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


LAYERS = {"kappa": "where(x < 0.5, 1e-4, 1)", "diffusion_form": "conservative"}


@pytest.mark.parametrize(
    ("beta", "data", "name", "word"),
    [
        (2, {}, "Blend", "fast transforms"),
        (2, LAYERS | {"kappa": "1 + x"}, "Reciprocal", "conservative kappa"),
        (2, LAYERS, "SparseKsp", "sparse KSP"),
        (2, {"region": "sin(16*x) > 0", "boundary": "reflecting"}, "SparseKsp", "KSP"),
        (2, {"region": "x + y < 1.5"}, "SparseKsp", "KSP"),
        (2, {"kappa": "1 + 99*(x > 0.5)"}, "SparseKsp", "KSP"),
        (2, {"kappa": "1 + 9*x", "reaction": "u^2"}, "Blend", "blend"),
        (1.5, LAYERS, "Eigenvectors", "eigenvectors"),
    ],
)
@pytest.mark.filterwarnings("ignore:kappa jumps", "ignore:region has")
def test_the_planned_level_solver_is_the_one_that_runs(capfd, beta, data, name, word):
    problem = Problem(**KEYS | {"beta": beta}, **data)
    expected = choose_method(problem, Sizes((12, 12), 4), Options(), 1)
    planned = refined_on_root(expected, MPI.COMM_SELF)
    assert planned.main.level_solver.__name__ == name
    assert (needed(planned) > needed(expected)) == planned.main.level_solver.is_exact
    solve(problem, 12, 4, {"ksp_view": True})
    assert re.search(f"level solver: .*{word}", capfd.readouterr().out)


def test_a_level_solver_that_would_not_fit_is_refused(monkeypatch):
    """The eigenvectors of 47² points take 150 MB, and all the rest under 2 MB."""
    monkeypatch.setattr(memory, "available_per_rank", lambda comm: 100e6)
    with pytest.raises(InputError, match=r"needs about 1[45]\d MB"):
        solve(Problem(**KEYS, **LAYERS), 48, 4)


def test_a_dry_run_names_the_level_solver(cli):
    line = "solve -problem p.toml -nx 32 -dry_run"
    keys = 'alpha = 1\nbeta = 2\ndomain = [[0, 1]]\ninitial = 1\ndiffusion_form = "conservative"\n'
    (cli.folder / "p.toml").write_text(f'{keys}kappa = "{LAYERS["kappa"]}"')
    assert re.search("each level +exact, by a sparse KSP with cholesky", cli(line).stdout)


@pytest.mark.parametrize("kappa", ["1 + 5*x*(t < 0.2)", "1 + 5*x*(t > 0.3)"])
def test_each_stage_is_solved_in_its_own_medium(kappa):
    """κ varies in x during the steps to level 1, or only after them."""
    problem = Problem(**KEYS | {"domain": [(0, 1)], "initial": "x*(1 - x)"}, kappa=kappa)
    fast, direct = (solve(problem, 16, 4, {"start_solver": s}) for s in ("fast_l1", "stepping"))
    assert fast.gather() == pytest.approx(direct.gather(), abs=1e-8)
