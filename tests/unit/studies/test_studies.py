"""The studies: compare, convergence, spectrum, reproduce and bench."""

import csv
import os

import numpy as np
import pytest
from matplotlib.image import imread

from blochtorrey import AllAtOnceSystem, Problem
from blochtorrey.model.sizes import Sizes
from blochtorrey.studies import traffic
from blochtorrey.studies.spectrum import Spectrum
from running import ENVIRONMENT, ROOT, succeeded

NO_EXACT = "-example 1 -refine space -initial sin(pi*x)^4 -beta 2"


@pytest.mark.parametrize("ranks", [1, 2])
def test_compare_agrees_and_survives_failures(cli, ranks):
    (cli.folder / "short.opts").write_text("-ksp_max_it 1\n")
    (cli.folder / "wrong.opts").write_text("-ksp_type nope\n")
    methods = "short.opts,bilateral,unpreconditioned,wrong.opts,direct,stepping,paper.opts"
    runs = cli.report(f"compare -example 3 -nx 10 -nt 12 -methods {methods}", ranks=ranks)["runs"]
    assert [run["method"] for run in runs] == methods.split(",")
    assert [run["converged"] for run in runs] == [False, True, True, False, True, True, True]
    solved = [run for run in runs if run["converged"]]
    assert solved[0]["difference"] == 0
    assert all(0 < run["difference"] < 1e-7 and run["ranks"] == ranks for run in solved[1:])


@pytest.mark.parametrize("ranks", [1, 2])
def test_compare_gives_a_row_to_what_is_too_large_or_slow(cli, ranks):
    (cli.folder / "slow.opts").write_text("-pc_type none\n-time_limit 1e-6\n")
    line = (
        "compare -example 3 -nx 128 -nt 128 -methods direct,slow.opts,fastest -report report.json"
    )
    ended = succeeded(cli(line, ranks=ranks))
    reasons = [run["reason"] for run in cli.last_report()["runs"]]
    assert reasons == ["TOO_LARGE", "TIME_LIMIT", "CONVERGED_ITS"]
    assert "not solved: too large" in ended.stdout


@pytest.mark.parametrize(
    ("flags", "key", "order", "ranks"),
    [
        ("-example 1 -alpha 0.7 -refine time", "order_max", 2.3, 1),
        ("-example 3 -refine space -grids 3", "order_l2", 2, 2),
        (f"{NO_EXACT} -nt 64", "order_difference", 2, 1),
        pytest.param(NO_EXACT, "order_difference", 2, 1, marks=pytest.mark.large),
        ("-problem decay.toml -nx 32", "order_difference", 2.4, 2),
    ],
)
def test_convergence(cli, flags, key, order, ranks):
    (cli.folder / "decay.toml").write_text((ROOT / "examples/decay.toml").read_text())
    rows = cli.report(f"convergence {flags} -plot c.png", ranks=ranks)["rows"]
    assert rows[-1][key] == pytest.approx(order, abs=0.15)
    assert imread(cli.folder / "c.png").std() > 0


def test_spectrum(cli):
    report = cli.report(
        "spectrum -example 2 -alpha 0.2 -beta 1.7 -nx 64 -nt 64 -plot s.png", ranks=2
    )
    assert report["cond_plain"] == pytest.approx(400.27, abs=0.015)
    assert report["cond_preconditioned"] == pytest.approx(1.18, abs=0.015)
    assert imread(cli.folder / "s.png").std() > 0


@pytest.mark.parametrize("extra", [{"kappa": "1 + 5*x*t"}, {"time_mesh": "graded"}])
def test_condition_numbers_without_the_structure(extra):
    problem = Problem(alpha=0.6, beta=1.5, domain=[(0, 1)], initial=1, **extra)
    with AllAtOnceSystem(problem, 12, 12) as system:
        matrix = system.assemble("dense")
        expected = np.linalg.cond(matrix.getDenseArray())
    plain, _ = Spectrum(problem, Sizes((12,), 12)).condition_numbers()
    assert plain == pytest.approx(expected, rel=1e-4)


def test_reproduce_saves_its_table_and_draws_every_figure(cli):
    ended = succeeded(cli("reproduce -table 1,6 -figure 1,2,3,4 -report t.csv"))
    assert ended.stdout.count("Mismatches, marked *: 0") == 2
    assert "3.3558e-04 (3.3558e-04)" in ended.stdout
    assert ended.stdout.count("Corrected") == 2
    assert not ended.stderr
    with (cli.folder / "t.csv").open() as file:
        assert len(list(csv.DictReader(file))) == 32
    assert all(imread(cli.folder / f"figure{n}.png").std() > 0 for n in (1, 2, 3, 4))


def test_reproduce_marks_mismatches_and_names_what_it_left_out(cli):
    ended = succeeded(cli("reproduce -table 2 -ksp_rtol 1e-3"))
    assert ")*" in ended.stdout
    ended = succeeded(cli("reproduce -table 5 -time_limit 1e-6"))
    assert "too slow" in ended.stdout
    assert "Left out: P above N = 128" in ended.stdout


def test_bench_runs_every_method_to_the_same_error(cli):
    runs = cli.report("bench -example 3 -nx 12 -repeats 1 -plot b.png")["runs"]
    expected = {"default", "fastest", "plain", "stepping", "diagonalised", "lu"}
    assert {run["method"] for run in runs} == expected
    assert [run["error_max"] for run in runs] == pytest.approx([runs[0]["error_max"]] * 8, rel=1e-6)


@pytest.mark.parametrize("ranks", [2, 3])
def test_the_traffic_model_equals_the_count(monkeypatch, ranks):
    monkeypatch.setattr(os, "environ", ENVIRONMENT)
    row = traffic.counted_row("3", Sizes((40, 6), 9), ranks)
    assert (row["reductions"], row["bytes"]) == (row["model_reductions"], row["model_bytes"])
    assert (row["bytes"] > 0, row["exchanges"]) == (ranks > 2, 0)
