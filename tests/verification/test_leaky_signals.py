"""Signals with membranes and relaxing walls, against Galerkin's method and random walks."""

import numpy as np
import pytest

import leaky
from blochtorrey import InputError, Problem, Scheme, signal
from random_walks import Cell, walked_signals

WATER = {"alpha": 1, "beta": 2, "initial": 1}
B = [0, 1000, 3000]
SLABS = [
    {"name": "a", "region": "x < 4e-6", "kappa": 1e-9, "t2": 0.05},
    {"name": "b", "kappa": 2e-9, "t2": 0.1},
]
ALONG_X = Scheme(B, [1, 0, 0], 0.01, 0.04)


def slabs(**keys):
    common = {"domain": [(0, 10e-6)], "boundary": "reflecting", "permeability": 2e-5}
    return Problem(**WATER | common | {"compartments": SLABS} | keys)


def galerkin(permeability=2e-5, **more):
    media = [4e-6, 6e-6], [1e-9, 2e-9], [0.05, 0.1]
    return leaky.slab_signals(*media, permeability, B, 0.01, 0.04, count=8, **more)


@pytest.mark.parametrize("tolerance", [1e-4, pytest.param(1e-6, marks=pytest.mark.large)])
def test_two_slabs_meet_the_tolerance(tolerance):
    found = signal(slabs(), ALONG_X, tolerance=tolerance).signal
    assert found == pytest.approx([0.5093464, 0.4816352, 0.4336935], rel=tolerance)


RELAXING = dict.fromkeys(["x_min", "x_max"], {"flux": "-1e-5*u"})


@pytest.mark.parametrize(
    ("keys", "more"),
    [
        ({"boundary": "periodic"}, {"periodic": True}),
        ({"boundary": RELAXING}, {"relaxivity": 1e-5}),
        ({"permeability": 0}, {"permeability": 0}),
        ({"permeability": np.inf}, {"permeability": np.inf}),
    ],
    ids=["periodic", "relaxing", "sealed", "open"],
)
def test_shares_and_maps_are_by_where_the_spins_started(keys, more):
    whole, shares = galerkin(**more)
    result = signal(slabs(**keys), ALONG_X, 40, 80, maps=True)
    found = np.transpose([result.compartments[name] for name in "ab"])
    assert found == pytest.approx(shares, abs=5e-4)
    assert found.sum(axis=1) == pytest.approx(result.signal * np.exp(1j * result.phase))
    assert result.signal == pytest.approx(abs(whole), abs=5e-4)
    assert result.maps[:, :16].sum(axis=1) / 40 == pytest.approx(shares[:, 0], abs=5e-4)
    row = result.report["measurements"][-1]["compartments"]
    assert [complex(*row[name]) for name in "ab"] == list(found[-1])


@pytest.mark.parametrize("options", [{"space_basis": "points"}, {"window": 7}], ids=str)
def test_each_compartment_has_its_density(options):
    _, shares = galerkin(periodic=True)
    problem = slabs(boundary="periodic", compartments=[SLABS[0] | {"initial": 3}, SLABS[1]])
    found = signal(problem, ALONG_X, 23, 40, options).signal
    assert found == pytest.approx(abs(shares @ [3, 1]) / (3 * 0.4 + 0.6), abs=1e-3)


CYLINDER = "hypot(x, y) < 3.5e-6"
AROUND = dict.fromkeys(["x_min", "x_max", "y_min", "y_max"], "periodic")
PARTS = [{"name": "in", "region": CYLINDER, "kappa": 1e-9}, {"name": "out", "kappa": 2e-9}]
WALL = {"region": {"flux": "-2e-5*u"}}
WALKS = {
    "everywhere": {"boundary": AROUND, "compartments": PARTS, "permeability": 5e-5},
    "outside": {"boundary": AROUND | WALL, "region": f"not {CYLINDER}", "kappa": 2e-9},
    "inside": {"boundary": WALL, "region": CYLINDER, "kappa": 1e-9},
}


@pytest.mark.parametrize(
    ("start", "walkers"),
    [("everywhere", 5000), ("inside", 5000)]
    + [pytest.param(start, 100_000, marks=pytest.mark.large) for start in WALKS],
)
def test_a_cylinder_in_a_periodic_cell_agrees_with_a_random_walk(start, walkers):
    b, is_permeable = [0, 1000, 2000], start == "everywhere"
    cell = Cell(permeability=5e-5) if is_permeable else Cell(relaxivity=2e-5)
    walked, errors = walked_signals(cell, b, start=start, walkers=walkers)
    problem = Problem(**WATER, domain=[(-5e-6, 5e-6)] * 2, **WALKS[start])
    sizes = {"tolerance": 1e-3} if walkers > 5000 else {"nx": 24, "nt": 40}
    found = signal(problem, Scheme(b, [1, 0, 0], 0.005, 0.02), **sizes).signal
    assert (abs(found - walked) < 3 * errors + 1e-3).all()
    if is_permeable:  # by Galerkin's method
        assert found == pytest.approx([1, 0.43918, 0.27130], abs=1e-3)


@pytest.mark.parametrize(
    ("flux", "cause"),
    [("-u^2", "a multiple of u"), ("1e-5*(1 - u)", "a multiple of u"), ("-1e-5*t*u", "time")],
)
def test_a_signal_refuses_other_fluxes(flux, cause):
    with pytest.raises(InputError, match=cause):
        signal(slabs(boundary={"x_max": {"flux": flux}}), ALONG_X, 8, 8)
