"""Calls from a script: their options, their imports, and what they leave behind."""

import gc

import pytest

from blochtorrey import AllAtOnceSystem, InputError, NotConvergedError, Problem, solve
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.model.examples import example
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime.huge_pages import LARGE, huge_pages
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import PETSc
from blochtorrey.runtime.process import kernel_figure, release_freed_memory
from blochtorrey.shells.options import Bilateral
from running import python, succeeded


def test_one_calls_options_never_reach_the_next():
    before = Options().given()
    with Options().overridden({"ksp_type": "cgs"}):
        assert solve(example("1"), 8, 8, {"-ksp_type": "gmres"}).report["ksp_type"] == "gmres"
        with pytest.raises(NotConvergedError):
            solve(example("1"), 8, 8, {"ksp_max_it": 1})
        with pytest.raises(InputError):
            solve(example("1"), 8, 8, {"ksp_type": "nope"})
        assert solve(example("1"), 8, 8).report["ksp_type"] == "cgs"
    solve(example("1"), 8, 8, {"pc_type": "lu"})
    assert Options().given() == before


def test_an_options_prefix_keeps_solvers_apart():
    with Options().overridden(
        {"ksp_type": "nope", "bt_ksp_type": "gmres", "bt_start_ksp_max_it": 1}
    ):
        with pytest.raises(NotConvergedError, match="first level"):
            AllAtOnceSystem(example("1"), 8, 8, options_prefix="bt_")
        options = {"start_ksp_max_it": 99, "pc_bilateral_basis": "eigen"}
        report = solve(example("1"), 8, 8, options, PETSc.COMM_SELF, options_prefix="bt_").report
    assert (report["ksp_type"], report["iterations"]) == ("gmres", 1)


def test_false_switches_a_monitor_off(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    with Options().overridden({"ksp_monitor": True}):
        solve(example("1"), 4, 4, {"ksp_monitor": False})
    assert not capfd.readouterr().out
    assert not list(tmp_path.iterdir())


def test_options_may_name_an_options_file():
    assert solve(example("1"), 8, 8, {"options_file": "gmres.opts"}).report["ksp_type"] == "gmres"


def test_an_unused_option_warns():
    with pytest.warns(UserWarning, match="ksp_typo"):
        solve(example("1"), 4, 4, {"ksp_typo": 1})


@pytest.mark.parametrize(
    "opening",
    [
        "from blochtorrey import Problem, solve",
        "import sys, petsc4py; petsc4py.init(sys.argv); from blochtorrey import Problem, solve",
        "from mpi4py import MPI; from blochtorrey import Problem, solve",
    ],
)
def test_the_command_line_reaches_petsc_whoever_starts_it(opening):
    script = "print(solve(Problem(alpha=1, beta=2, domain=[(0, 1)], initial=1), 4, 4).report)"
    ended = python("-c", f"{opening}\n{script}", "-ksp_type", "gmres", fresh=True)
    assert "'gmres'" in succeeded(ended).stdout


def test_models_numerics_and_load_start_neither_petsc_nor_mpi():
    script = (
        "import importlib, pkgutil, sys\n"
        "from blochtorrey import Problem, load, model, numerics\n"
        "for package in (model, numerics):\n"
        "    for found in pkgutil.iter_modules(package.__path__, package.__name__ + '.'):\n"
        "        importlib.import_module(found.name)\n"
        "print([name for name in sys.modules if name.startswith(('petsc4py', 'mpi4py'))])"
    )
    assert succeeded(python("-c", script, fresh=True)).stdout == "[]\n"


@pytest.mark.parametrize("solves", [60, pytest.param(200, marks=pytest.mark.large)])
def test_many_solves_leave_nothing_behind(solves):
    """Each solve allocates several megabytes, and one vector alone is 240 kB."""
    keys = {"alpha": 0.5, "beta": 1.5, "domain": [(0, 1)] * 2, "initial": "x*y"}
    problems = [Problem(**keys), Problem(**keys, kappa="1 + x"), Problem(**keys, reaction="-u")]

    def resident_after(count):
        for number in range(count):
            solve(problems[number % 3], 32, 32)
            if number % 4 == 0:
                AllAtOnceSystem(problems[0], 32, 32)
        release_freed_memory()  # or what earlier tests freed would hide a leak
        return kernel_figure("/proc/self/status", "VmRSS:")

    gc.disable()  # memory must not wait for the collector
    try:
        warm = resident_after(12)
        assert resident_after(solves) - warm < solves * 50_000
    finally:
        gc.enable()


def test_fastest_takes_no_dense_eigenproblem_on_a_long_axis():
    auto = Bilateral(None, "auto", "substitution")
    assert auto.bases(Mesh(example("3"), Sizes((256, 256), 256)), 1) == ("eigen", "eigen")
    assert auto.bases(Mesh(example("3"), Sizes((100_000, 8), 64)), 1) == ("sine", "eigen")
    wide = solve(example("2"), 100_000, 4, {"pc_bilateral_basis": "auto"})
    coarser = solve(example("2"), 1000, 4, {"pc_bilateral_basis": "eigen", "ksp_type": "preonly"})
    assert wide.report["error_max"] == pytest.approx(coarser.report["error_max"], rel=1e-3)


def test_a_reaction_has_no_all_at_once_matrix():
    with pytest.raises(InputError, match="reaction"):
        AllAtOnceSystem(example("1", reaction="u"), 4, 4)


LEFT_ALIVE = """
from blochtorrey import AllAtOnceSystem, BilateralPC, Problem
from petsc4py import PETSc
system = AllAtOnceSystem(Problem(alpha=0.5, beta=2, domain=[(0, 1)], initial=1), 8, 4)
matrix, snes = system.assemble(), PETSc.SNES().create()
for ksp, operator in [(snes.getKSP(), matrix), (PETSc.KSP().create(), system.operator)]:
    ksp.setOperators(operator)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(BilateralPC())
    ksp.solve(system.rhs, system.rhs.duplicate())
"""


@pytest.mark.parametrize(
    ("opening", "ending", "ranks", "status"),
    [
        ("", "", 1, 0),
        ("from petsc4py import PETSc", "raise KeyError", 1, 1),
        ("from mpi4py import MPI", "import sys; sys.exit(3)", 2, 3),
    ],
)
def test_a_script_may_end_with_its_petsc_objects_alive(opening, ending, ranks, status):
    ended = python("-c", opening + LEFT_ALIVE + ending, ranks=ranks, timeout=60, fresh=True)
    assert (ended.returncode, "PETSC ERROR" in ended.stderr) == (status, False), ended.stderr


def test_vectors_on_huge_pages_start_as_zeros():
    for _ in range(3):  # the allocator may hand the same memory out again
        with huge_pages():
            vector = PETSc.Vec().createSeq(LARGE // 8 + 13)
        assert not vector.array_r.any()
        vector.set(1)
        vector.destroy()
