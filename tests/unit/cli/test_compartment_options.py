"""Robin conditions, compartments and smooth images on the command line."""

import csv
import re

import h5py
import numpy as np
import pytest

from blochtorrey import load
from leaky_cases import in_slabs
from running import succeeded

LARGE = pytest.mark.large
LINE = (
    'alpha = 1\nbeta = 2\ndomain = [[0, 1]]\nt_final = 0.1\nboundary = "reflecting"\ninitial = 0\n'
)
LEFT = '{ name = "left", region = { file = "labels.npy", label = 1 }, kappa = 0.5, initial = 1 }'
SLABS = f'[{LEFT}, {{ name = "right", kappa = 1.5 }}]'


@pytest.fixture
def cli(cli):
    np.save(cli.folder / "labels.npy", [1, 1, 2, 2, 2])
    (cli.folder / "line.toml").write_text(LINE)
    (cli.folder / "slabs.toml").write_text(f"{LINE}compartments = {SLABS}\npermeability = 7\n")
    return cli


def columns(path):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}


@pytest.mark.parametrize(
    ("arguments", "ranks"),
    [
        (["line.toml", "-compartments", SLABS, "-permeability", "right-left=2"], 1),
        pytest.param(["slabs.toml", "-permeability", "left-right=2"], 2, marks=LARGE),
    ],
    ids=["given", "overridden"],
)
def test_options_give_the_compartments_and_the_permeability(cli, arguments, ranks):
    line = "solve -nx 32 -nt 32 -time_mesh graded -output u.h5 -problem"
    assert cli.report(line, *arguments, ranks=ranks)["error_estimate"] < 5e-3
    saved = load(cli.folder / "u.h5")
    assert saved.u[-1] == pytest.approx(in_slabs(saved.axes[0], at=0.4), abs=1e-3)
    assert saved.integrals["left"] + saved.integrals["right"] == pytest.approx(0.4)


@pytest.mark.parametrize(
    "wall",
    ["flux:3*(x-u)", pytest.param("flux:1-u^3", marks=LARGE), pytest.param("t", marks=LARGE)],
)
def test_the_tables_fluxes_balance_its_integrals(cli, wall):
    """At α = 1 the scheme's derivative is the backward difference of order 2."""
    parts = '[{ name = "a", region = "x + y < 0.9", initial = 1 }, { name = "b" }]'
    line = "solve -problem line.toml -domain 0,1,0,1 -region hypot(x,y)<1.1 -nx 9 -nt 8"
    line += f" -boundary x_min=flux:-2*u,y_min=0.5,region={wall} -permeability 3 -table u.csv"
    cli.report(line, "-estimate_error", "false", "-compartments", parts)
    table = columns(cli.folder / "u.csv")
    mass, fluxes = table["integral"], [table[f"flux_{n}"] for n in ("x_min", "y_min", "region")]
    assert table["integral_a"] + table["integral_b"] == pytest.approx(mass)
    slopes = (3 * mass[2:] - 4 * mass[1:-1] + mass[:-2]) / (2 * 0.1 / 8)
    assert sum(fluxes)[2:] == pytest.approx(slopes, abs=1e-6)


def test_an_option_smooths_an_image(cli):
    x = (np.arange(20) + 0.5) / 20 - 0.5
    np.save(cli.folder / "disc.npy", 3 * (np.hypot(*np.ix_(x, x)) < 0.4))
    line = "solve -problem line.toml -domain 0,1,0,1 -region disc.npy -region_smooth -nx 20 -nt 2"
    cli.report(f"{line} -boundary region=flux:1 -estimate_error false -table u.csv")
    length, circle, staircase = columns(cli.folder / "u.csv")["flux_region"][-1], 0.8 * np.pi, 3.2
    assert abs(length - circle) < (staircase - circle) / 5


def test_a_dry_run_counts_each_compartments_unknowns(cli):
    assert re.search(
        r"\b600\b", succeeded(cli("solve -problem slabs.toml -nx 30 -nt 11 -dry_run")).stdout
    )


def test_convergence_sees_order_2(cli):
    line = "convergence -problem slabs.toml -refine space -nx 80 -nt 8 -grids 3"
    assert cli.report(line)["rows"][-1]["order_difference"] == pytest.approx(2, abs=0.2)


@LARGE
def test_a_spectrum_shows_the_preconditioners_gain(cli):
    report = cli.report("spectrum -problem slabs.toml -beta 1.7 -t_final 10 -nx 16 -nt 4")
    assert report["cond_preconditioned"] < report["cond_plain"] / 10


@LARGE
def test_a_signals_files_have_the_shares(cli):
    line = "signal -problem slabs.toml -domain 0,1e-5 -permeability 0 -bvalues 0,1000 -nx 10 -nt 10"
    parts = '[{ name = "a", region = "x < 4e-6", t2 = 0.05 }, { name = "b" }]'
    line += " -small_delta 0.01 -big_delta 0.04 -kappa 1e-9 -initial 1 -output m.h5 -report s.csv"
    succeeded(cli(line, "-compartments", parts))
    rows = list(csv.DictReader((cli.folder / "s.csv").read_text().splitlines()))
    assert [float(rows[0][f"{n}_real"]) for n in "ab"] == pytest.approx([0.4 / np.e, 0.6], rel=0.01)
    with h5py.File(cli.folder / "m.h5") as file:
        assert file["compartments/a"][1].real == pytest.approx(float(rows[1]["a_real"]))


@pytest.mark.parametrize(
    ("options", "cause", "ranks"),
    [
        ("-compartments [{name=a}]", "not valid TOML", 1),
        pytest.param("-permeability -1", "must not be negative", 1, marks=LARGE),
        pytest.param("-region x<0.3 -nx 8", "right is empty", 2, marks=LARGE),
    ],
)
def test_refusals(cli, options, cause, ranks):
    assert cause in cli.refusal(f"solve -problem slabs.toml {options}", ranks=ranks)
