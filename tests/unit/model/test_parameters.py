"""Named numbers in formulas and keys."""

import json
import math
import pickle
from dataclasses import replace

import h5py
import pytest

from blochtorrey import InputError, Problem, load, save, solve
from fit_cases import wave

FIRST, SECOND = {"a": 0.5, "R": 2, "T": 1}, {"a": 0.75, "R": 4, "T": 0.25}


def named(values):
    return Problem(
        alpha="a",
        beta=["1 + a"],
        kappa="a*R",
        domain=[["-R", "R"]],
        t_final="T",
        times=["T/2", 0.2],
        breaks=["T/4"],
        probes=[["R/2"], [0]],
        time_mesh="graded",
        grading="3*a",
        initial="cos(x/R)",
        source="a*t",
        reaction="-T*u^2",
        boundary={"x_min": "a", "x_max": {"flux": "R*(a - u)"}},
        parameters=values,
    )


def written_out():
    return Problem(
        alpha=0.75,
        beta=[1.75],
        kappa=3,
        domain=[[-4, 4]],
        t_final=0.25,
        times=[0.125, 0.2],
        breaks=[0.0625],
        probes=[[2], [0]],
        time_mesh="graded",
        grading=2.25,
        initial="cos(x/4)",
        source="0.75*t",
        reaction="-0.25*u^2",
        boundary={"x_min": 0.75, "x_max": {"flux": "4*(0.75 - u)"}},
    )


@pytest.mark.parametrize("copied", [lambda p: p, lambda p: pickle.loads(pickle.dumps(p))])
def test_every_key_follows_new_values(copied):
    problem, plain = replace(copied(named(FIRST)), parameters=SECOND), written_out()
    for key in ("alpha", "beta", "domain", "t_final", "times", "breaks", "probes", "grading"):
        assert getattr(problem, key) == getattr(plain, key), key
    assert solve(problem, 8, 8).gather() == pytest.approx(solve(plain, 8, 8).gather(), abs=1e-7)


def test_compartments_and_membranes():
    def halves(edge, kappa, permeability, **keys):
        left = {"name": "left", "region": f"x < {edge}", "kappa": kappa}
        return wave(compartments=[left, {"name": "right"}], permeability=permeability, **keys)

    problem = halves("a", "2*a", {"left-right": "P"}, parameters={"a": 0.5, "P": 9})
    u = solve(replace(problem, parameters={"a": 0.3, "P": 2}), 8, 4).gather()
    assert u == pytest.approx(solve(halves(0.3, 0.6, 2), 8, 4).gather(), abs=1e-7)


def test_a_number_replaces_a_formula():
    assert replace(replace(named(FIRST), alpha=0.9), parameters=SECOND).alpha == 0.9


@pytest.mark.parametrize("parameters", [None, {"D": 1}])
def test_one_problems_numbers_serve_in_another(parameters):
    first = named(FIRST)
    other = wave(alpha=first.alpha, domain=first.domain, parameters=parameters)
    assert (other.alpha, other.domain) == (0.5, ((-2, 2),))


@pytest.mark.parametrize(
    "name", ["x", "t", "u", "e", "Pi", "alpha", "kappa_x", "nt", "sin", "gamma", "delta", "lambda"]
)
def test_names_that_would_hide_another(name):
    with pytest.raises(InputError, match=f"would hide the .* {name} of formulas"):
        wave(parameters={name: 1})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameters": [1]}, "must be a table"),
        ({"parameters": {"2a": 1}}, "begins with a letter"),
        ({"parameters": {"a": "b"}}, "a must be a finite number"),
        ({"parameters": {"a": {"low": 1}}}, "needs a value"),
        ({"parameters": {"a": {"value": 1, "hihg": 2}}}, "did you mean 'high'"),
        ({"parameters": {"a": {"value": 1, "low": 2}}}, "low <= a <= high"),
        ({"parameters": {"a": {"value": 1, "low": math.inf}}}, r"a\.low must be"),
        ({"parameters": {"a": 1}, "alpha": "b"}, "unknown name 'b'"),
        ({"parameters": {"a": 1}, "alpha": "2*a"}, "alpha <= 1, not 2"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        wave(**keys)


def test_a_solution_file_has_them(tmp_path):
    parameters = {"D": {"value": 0.25, "high": math.inf}, "a": 0.5}
    save(solve(wave(alpha="a", kappa="D", parameters=parameters), 4, 4), tmp_path / "u.h5")
    assert load(tmp_path / "u.h5").report["parameters"] == {"D": 0.25, "a": 0.5}
    with h5py.File(tmp_path / "u.h5") as file:
        assert json.loads(file.attrs["parameters"]) == parameters
        assert file.attrs["alpha"] == 0.5


def test_a_checkpoint_belongs_to_its_values(stopped_run):
    problem = wave(reaction="-r*u^3", parameters={"r": 1})
    options = {"window": 2, "restart": stopped_run(problem, 8, 8, {"window": 2}, 4)}
    with pytest.raises(InputError, match="the parameter r"):
        solve(replace(problem, parameters={"r": 2}), 8, 8, options)
    whole = solve(problem, 8, 8, {"window": 2})
    assert solve(problem, 8, 8, options).level(-1) == pytest.approx(whole.level(-1), abs=1e-8)
