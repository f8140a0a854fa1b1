"""`blochtorrey solve`: its summary, its options, its refusals and its exit status."""

import re

import h5py
import numpy as np
import pytest

from blochtorrey import load, solve
from blochtorrey.cli.usage import COMMANDS
from blochtorrey.model.examples import example
from running import ROOT, succeeded

SMALL = "solve -example 3 -nx 8 -nt 6"
REPORT_KEYS = (
    "converged reason iterations start_iterations newton_iterations residual unknowns ranks "
    "ksp_type seconds peak_memory_mb error_max error_l2"
)


def test_summary_report_and_petscs_own_views(cli):
    flags = "-ksp_monitor -ksp_view -ksp_converged_reason -log_view -report report.json"
    ended = succeeded(cli(f"{SMALL} {flags}", fresh=True))
    report = cli.last_report()
    assert set(REPORT_KEYS.split()) <= report.keys()
    assert {"setup", "start", "solve", "total"} <= report["seconds"].keys()
    assert (report["converged"], report["ksp_type"], report["unknowns"]) == (True, "bcgs", 245)
    assert ended.stdout.count("KSP Residual norm") == report["iterations"] + 1
    for text in ("CONVERGED_RTOL", "split form", "matrix-free", "FirstLevel", "BTTimeSolve"):
        assert text in ended.stdout
    assert not ended.stderr


@pytest.mark.parametrize(
    ("flags", "form"),
    [
        ("-ksp_type fgmres", "product form"),
        ("-ksp_type gmres -ksp_pc_side symmetric", "on the right"),
    ],
)
def test_the_view_names_the_form_in_use(cli, flags, form):
    assert form in succeeded(cli(f"{SMALL} {flags} -ksp_view")).stdout


def test_the_true_residual_monitor_ends_at_the_reported_residual(cli):
    flags = "-ksp_monitor_true_residual -ksp_rtol 1e-6"  # ends far above round-off
    ended = succeeded(cli(f"{SMALL} {flags} -report report.json"))
    last = float(re.findall(r"\|\|b\|\| (\S+)", ended.stdout)[-1])
    assert last == pytest.approx(cli.last_report()["residual"], rel=1e-3)


def test_options_from_files_yaml_and_the_environment(cli):
    (cli.folder / "my options.opts").write_text("-example 2\n-nx 5 -ksp_type cgs\n", "utf-16")
    (cli.folder / "a.yaml").write_text("ksp:\n  type: tfqmr\n")
    line = ("solve -nx 9 -options_file", "my options.opts")
    report = cli.report(*line, env={"PETSC_OPTIONS": "-nt 3 -ksp_type gmres"})
    assert (report["unknowns"], report["ksp_type"]) == (8, "cgs")
    report = cli.report(*line, "-options_file_yaml", "a.yaml", "--NX=7")
    assert (report["nx"], report["ksp_type"]) == ([7], "tfqmr")


def test_options_override_a_problem_file(cli):
    line = ("solve -nx 6,4 -nt 3 -alpha 1 -beta 2 -problem", ROOT / "examples/heated.toml")
    ended = succeeded(cli(*line, "-source", "x + t"))
    assert "alpha 1, beta 2, nx 6,4, nt 3" in ended.stdout
    assert not ended.stderr


@pytest.mark.parametrize("line", ["-h", "--help", "-help", *(f"{c} -help" for c in COMMANDS)])
def test_help(cli, line):
    assert succeeded(cli(line)).stdout.startswith("usage: blochtorrey")


def test_a_formula_may_begin_with_a_minus(cli):
    ended = succeeded(
        cli(f"{SMALL} -reaction -u -exact -x^2 -output u.h5 -source", "-t * sin(x) -y")
    )
    expected = solve(example("3", reaction="-u", source="-t*sin(x) - y"), 8, 6).gather()
    assert load(cli.folder / "u.h5").u == pytest.approx(expected)
    assert not ended.stderr


def test_version(cli):
    assert re.fullmatch(r"blochtorrey \d+\.\d+\.\d+\n", succeeded(cli("--version")).stdout)


@pytest.mark.parametrize("ranks", [1, 3])
def test_an_unsolved_system_exits_1_and_still_reports(cli, ranks):
    ended = cli(f"{SMALL} -ksp_max_it 1 -report report.json", ranks=ranks)
    assert ended.returncode == 1
    assert ended.stderr.count("not solved: bcgs ended with DIVERGED") == 1
    assert (cli.last_report()["converged"], cli.last_report()["iterations"]) == (False, 1)


def test_a_blow_up_exits_1(cli):
    ended = cli("solve -example 1 -initial 50 -reaction u^2")
    assert (ended.returncode, "blows up" in ended.stderr) == (1, True)


BAD = [
    ("frobnicate", "unknown command"),
    ("solve", "-example"),
    ("solve p.toml", "-problem FILE"),
    ("solve -example 4", "1, 2, 3, cube"),
    ("solve -problem absent.toml", "absent.toml"),
    (f"{SMALL} -alhpa 0.5", "did you mean -alpha"),
    (f"{SMALL} -ny 5", "did you mean -nx"),
    (f"{SMALL} -pc_bilateral_bases eigen", "did you mean -pc_bilateral_basis"),
    (f"{SMALL} -pc_bilateral_basis cosine", "sine, eigen, auto"),
    (f"{SMALL} -alpha -0.5", "0 < alpha <= 1"),
    (f"{SMALL} -alpha", "-alpha must be"),
    (f"{SMALL} -beta nan", "-beta must be"),
    (f"{SMALL} -nx 6.5", "-nx must be an integer >= 2"),
    (f"{SMALL} -nx 4,4,4", "nx has 3 values"),
    (f"{SMALL} -ksp_type bicgstab", "bicgstab"),
    (f"{SMALL} -start_ksp_type nope", "nope"),
    (f"{SMALL} -pc_type nope", "nope"),
    (f"{SMALL} -pc_python_type no.such", "no.such"),
    (f"{SMALL} -ksp_pc_side symmetric", "SYMMETRIC"),
    (f"{SMALL} -ksp_rtol tiny", "-ksp_rtol must be"),
    (f"{SMALL} -ksp_max_it many", "many"),
    (f"{SMALL} -pc_type lu -pc_factor_mat_solver_type nope", "it has petsc"),
    (f"{SMALL} -options_file paper.opts -time_mesh graded", "uniform"),
    (f"{SMALL} -output absent/u.h5", "no folder"),
    (f"{SMALL} -output .", "folder"),
    (f"{SMALL} -output same -report same", "same file"),
    (f"{SMALL} -plot u.txt", ".png"),
    (f"{SMALL} -ksp_max_it -3", "negative"),
    (f"{SMALL} -pc_python_type os.path", "os.path"),
    (f"{SMALL} -log_view :absent/log.txt", "absent/log.txt"),
    (f"{SMALL} -domain 0,1e200,0,1", "change units"),
    ("compare -example 1 -ksp_type nope", "nope"),
    ("solve -example cube -nx 100000 -nt 100000", "memory"),
    ("solve -example 1 -nx 99999999999999999999999999999999999999999", "memory"),
    ("solve -example 3 -nx 256 -nt 256 -pc_type lu", "memory"),
    ("solve -example 1 -nx 1000000 -nt 4 -pc_bilateral_basis eigen", "memory"),
    ("compare -example 1 -methods bilateral,magic", "magic"),
    ("compare -example 1 -methods bilateral,direct -source log(x-0.5)", "source is"),
    ("convergence -example 1 -grids 50", "memory"),
    ("spectrum -example 3 -nx 128 -plot s.png", "lower nx"),
    ("reproduce -table 7", "1, 2, 3, 4, 5, 6"),
    ("plot absent.h5", "absent.h5"),
    ("bench -cases huge", "small, 1d"),
]


@pytest.mark.parametrize(("line", "cause"), BAD)
def test_bad_input(cli, line, cause):
    assert cause in cli.refusal(line)
    assert not list(cli.folder.iterdir())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-options_file loop.opts", "includes itself"),
        ("-ksp_type nope", "nope"),
        ("-ksp_monitor :absent/x.txt", "absent/x.txt"),
        ("-output absent/u.h5", "no folder"),
        ("-source 1/(x-0.875)", "source is inf at x = 0.875"),
    ],
)
def test_bad_input_on_three_ranks_gives_one_message(cli, flags, cause):
    (cli.folder / "loop.opts").write_text("-options_file loop.opts\n")
    assert cause in cli.refusal(f"{SMALL} {flags}", ranks=3)


def test_other_unused_options_get_a_warning(cli):
    ended = succeeded(cli(f"{SMALL} -ksp_gmres_restart 5 -zebra -start_ksp_type cgs", ranks=2))
    assert sorted(re.findall(r"warning: the option (\S+)", ended.stderr)) == [
        "-ksp_gmres_restart",
        "-zebra",
    ]


def test_dry_run_solves_and_writes_nothing(cli):
    line = "solve -example cube -nx 513 -nt 257 -ksp_type bcgs -dry_run -ranks 512 -output u.h5"
    ended = succeeded(cli(line))
    assert "34,359,738,368" in ended.stdout
    assert "67,108,864 unknowns at most" in ended.stdout
    assert re.search(r"about 4\.\d+ GB per rank", ended.stdout)
    assert not ended.stderr
    assert not list(cli.folder.iterdir())


def test_the_options_for_walls(cli):
    (cli.folder / "rod.toml").write_text("alpha = 1\nbeta = 2\ndomain = [[0, 1]]\ninitial = 0\n")
    walls = "-region x<0.7 -boundary region=reflecting,x_min=flux:2 -diffusion_form conservative"
    cli.report(f"solve -problem rod.toml -nx 8 -nt 2 -kappa 1+x -exact 0 {walls} -output u.h5")
    with h5py.File(cli.folder / "u.h5") as file:
        assert file["diagnostics/integral"][:] == pytest.approx([0, 1, 2])
        assert np.array_equal(np.isnan(file["u"][-1]), file["x"][:] > 0.7)
