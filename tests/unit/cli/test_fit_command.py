"""`fit`, `-parameters` and `compare -write_options` on the command line."""

import csv
import json
import re

import h5py
import numpy as np
import pytest

from fit_cases import TRUTH, spot_samples, write_table
from running import ROOT, python, succeeded

FIT = "fit -problem spot.toml -data spot.csv -free alpha,beta,D"
SLAB = "-problem slab.toml -bvalues 0,1000,2000,3000 -small_delta 0.005 -big_delta 0.02 -nx 32"

# The command, with Ctrl-C pressed as the fifth solve begins.
INTERRUPTED = """
import itertools, signal, sys
from blochtorrey.cli.main import main
from blochtorrey.fitting.residuals import Residuals

count, tried = itertools.count(1), Residuals._tried

def interrupted(*arguments):
    if next(count) == 5:
        signal.raise_signal(signal.SIGINT)
    return tried(*arguments)

Residuals._tried = interrupted
sys.exit(main())
"""


@pytest.fixture(autouse=True)
def files(cli):
    (cli.folder / "spot.toml").write_text((ROOT / "examples/tracer.toml").read_text())
    write_table(cli.folder / "spot.csv", spot_samples(noise=1e-2))
    (cli.folder / "slab.toml").write_text(
        'alpha = 1\nbeta = 2\nkappa = 2e-9\ndomain = [[0, "w"]]\nboundary = "reflecting"\n'
        "parameters = { w = { value = 4e-6, high = 2e-5 } }\n"
    )


def test_one_and_two_ranks_give_the_same_fit(cli):
    ended = succeeded(cli(f"{FIT} -report report.json -plot fit.svg -tao_monitor"))
    alone = cli.last_report()["parameters"]
    assert not ended.stderr
    assert "t = 0.02" in (cli.folder / "fit.svg").read_text()
    misfits = [float(each) for each in re.findall(r"TAO, +Function value: (\S+),", ended.stdout)]
    assert misfits[-1] < 0.01 * misfits[0]
    for (name, entry), true in zip(alone.items(), TRUTH.values(), strict=True):
        assert abs(entry["value"] - true) < 4 * entry["standard_error"] < 0.25 * true
        assert re.search(rf"^{name} +{entry['value']:.6g} ", ended.stdout, re.M)

    assert not succeeded(cli(f"{FIT} -report fit.csv", ranks=2)).stderr
    rows = list(csv.DictReader((cli.folder / "fit.csv").read_text().splitlines()))
    assert [row["name"] for row in rows] == list(alone)
    for row in rows:
        for field in ("value", "standard_error"):
            assert float(row[field]) == pytest.approx(alone[row["name"]][field], rel=1e-4)


def test_the_table_of_solve_is_data(cli):
    problem = "-problem spot.toml -alpha 0.7 -beta 1.6 -nx 64 -nt 64 -time_mesh graded"
    kept = "-probes 0,0.3 -times 0.1,0.3,1 -table u.csv -estimate_error false"
    assert cli.report(f"solve {problem} {kept} -parameters D=0.1")["parameters"] == {"D": 0.1}
    report = cli.report(f"fit {problem} -data u.csv -free D -tao_type bntl")
    assert (report["rows"], report["tao_type"]) == (8, "bntl")
    assert report["parameters"]["D"]["value"] == pytest.approx(0.1, rel=0.01)


@pytest.mark.large  # the manual does this on one rank
@pytest.mark.parametrize("ranks", [1, 2])
def test_the_report_of_signal_is_data(cli, ranks):
    succeeded(cli(f"signal {SLAB} -parameters w=8e-6 -report s.csv -output s.h5"))
    with h5py.File(cli.folder / "s.h5") as file:
        assert json.loads(file.attrs["report"])["parameters"] == {"w": 8e-6}
    report = cli.report(f"fit {SLAB} -data s.csv -free w -plot fit.svg", ranks=ranks)
    assert report["parameters"]["w"]["value"] == pytest.approx(8e-6, rel=0.01)
    assert "b (s/mm²)" in (cli.folder / "fit.svg").read_text(encoding="utf-8")


def test_ctrl_c_keeps_the_best_values(cli):
    ended = python("-c", INTERRUPTED, *FIT.split(), "-report", "report.json", cwd=cli.folder)
    report = cli.last_report()
    assert (ended.returncode, report["converged"], report["reason"]) == (1, False, "INTERRUPTED")
    assert report["parameters"]["D"]["standard_error"] is None
    assert "stopped by SIGINT" in ended.stderr


def test_time_limit(cli):
    ended = cli(f"{FIT} -time_limit 1e-9")
    assert ended.returncode == 1
    assert "time limit" in ended.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit -problem spot.toml -free D", "fit needs"),
        (f"{FIT} -report spot.csv", "name the same file"),
        (f"fit {SLAB} -data signals.txt -free w", "has 3 signals, but the scheme 4"),
        ("solve -problem spot.toml -parameters d=1", "no parameter 'd'"),
        (f"signal {SLAB} -parameters w=1", "low <= w <= high"),
    ],
)
def test_refusals(cli, line, message):
    np.savetxt(cli.folder / "signals.txt", [1, 0.8, 0.5])
    assert message in cli.refusal(line)


def test_compare_writes_options_that_solve_reads(cli):
    (cli.folder / "hopeless.opts").write_text("-pc_type none\n-ksp_max_it 1\n")
    (cli.folder / "mine.opts").write_text("-ksp_type gmres\n")
    example = "-example 1 -nx 16 -nt 16"
    compare = f"compare {example} -methods hopeless.opts,mine.opts -ksp_rtol 1e-4 -write_options"
    assert "options of mine.opts" in succeeded(cli(compare, "best.opts")).stdout
    report = cli.report(f"solve {example} -options_file best.opts")
    assert (report["ksp_type"], report["pc_type"]) == ("gmres", "blochtorrey.BilateralPC")
    assert 1e-8 < report["residual"] < 1e-3
    assert "name the same file" in cli.refusal(compare, "mine.opts")
