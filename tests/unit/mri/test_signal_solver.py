"""The signal's solver: iterations, shared solves, error estimates, warnings and refusals."""

from dataclasses import replace

import numpy as np
import pytest

import spins
from blochtorrey import InputError, NotConvergedError, Scheme, signal, solve
from signal_cases import DISC, FASTEST, SINE, SLAB, UNIT, complex_signal, pulses


@pytest.mark.parametrize("nx", [28, pytest.param(128, marks=pytest.mark.large)])
def test_a_disc_takes_few_iterations_at_high_b(nx):
    fractional = replace(DISC, beta=1.99)  # at beta = 2 each level is solved exactly
    report = signal(fractional, Scheme(10_000, None, 0.01, 0.04), nx, 16, SINE).report
    assert 1 < report["iterations"] <= 20


def test_equivalent_rows_are_solved_once():
    scheme = Scheme(
        [1000, 1000, 2000, 0, 500], [[1, 0], [-1, 0], [1, 1], [1, 0], [0, 1]], 0.01, 0.04
    )
    result = signal(replace(SLAB, initial="x"), scheme, 16, 18)
    assert result.report["solves"] == 1
    assert result.phase[:3] == pytest.approx(result.phase[0] * np.array([1, -1, 1]))
    assert result.signal[3:] == pytest.approx(1)


def test_a_long_series_agrees_with_its_rows_alone():
    problem, q = replace(UNIT, alpha=0.6, beta=1.5, initial="x"), np.linspace(0.1, 8, 40)
    series = signal(problem, pulses(q), 16, 18, maps=True)
    alone = signal(problem, pulses(q[[0, 17, 39]]), 16, 18, maps=True)
    assert series.report["solves"] < 20
    assert series.maps[[0, 17, 39]] == pytest.approx(alone.maps, abs=1e-7)
    assert complex_signal(alone) == pytest.approx(np.average(alone.maps, 1, alone.axes[0]))


def test_given_sizes_get_an_estimate_of_their_error():
    result = signal(SLAB, Scheme(3000, None, 0.01, 0.04), 8, 144, {"estimate_error": True})
    error = abs(result.signal[0] / 0.6702156 - 1)
    assert error < result.report["error_estimate"] < 4 * error


def test_extrapolations_that_agree_by_chance_do_not_end_the_search():
    result = signal(SLAB, Scheme(3000, None, 0.002, 0.05), options=FASTEST)
    q = np.sqrt(3e9 / (0.05 - 0.002 / 3)) * 1e-5
    exact = spins.in_a_slab(2, 20, [(0.002, q / 0.002), (0.048, 0), (0.002, -q / 0.002)])
    assert abs(result.signal[0] / exact - 1) < result.report["error_estimate"] < 1e-4


@pytest.mark.parametrize("nt", [6, 18])
def test_few_levels_have_an_estimate_that_leaves_the_result_alone(nt):
    scheme = Scheme(3000, None, 0.01, 0.04)
    plain, estimated = (signal(SLAB, scheme, 32, nt, {"estimate_error": e}) for e in (False, True))
    assert estimated.signal == pytest.approx(plain.signal, rel=1e-12)
    assert abs(plain.signal[0] / 0.6702156 - 1) < estimated.report["error_estimate"]


def test_gamma_in_hertz():
    with pytest.raises(InputError, match="Hz/T"):
        Scheme.from_waveform([0, 1], [1, -1], gamma=42.577e6)


def test_a_tolerance_that_the_given_grid_cannot_meet():
    with pytest.raises(NotConvergedError, match="the given nx is too small") as missed:
        signal(SLAB, Scheme(3000, None, 0.01, 0.04), nx=8, tolerance=1e-5)
    assert missed.value.solution.signal == pytest.approx(0.67, abs=0.02)


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"domain": [(0, 1e-4)]}, "can't resolve the phase"),
        ({"boundary": None}, "absorbed at x_min, x_max"),
        ({"kappa": "2e-9 + 1e-4*x"}, "conservative"),
    ],
)
def test_warnings(changes, text):
    with pytest.warns(UserWarning, match=text):
        signal(replace(SLAB, **changes), Scheme(3000, None, 0.01, 0.04), 8, 8)


@pytest.mark.parametrize(
    ("changes", "options", "text"),
    [
        ({"reaction": "-u"}, {}, "give t2"),
        ({"source": 1}, {}, "needs source to be 0"),
        ({"boundary": {"x_min": {"flux": 1}}}, {}, "x_min.flux to be 0"),
        ({"kappa": "1e-9*(1 + t)"}, {}, "constant in time"),
        ({"initial": 0}, {}, "no spins"),
        ({"initial": "x - 5e-6"}, {}, "not negative"),
        ({"t2": "x - 5e-6"}, {}, "must be positive"),
        ({"t2": "where(x < 5e-6, 1e-6, 0.1)"}, {}, "absorbing wall"),
        ({}, {"time_basis": "compressed"}, "can't go with a gradient"),
        ({}, {"checkpoint": "a.ckpt"}, "split the scheme"),
    ],
)
def test_refusals(changes, options, text):
    with pytest.raises(InputError, match=text):
        signal(replace(SLAB, **changes), Scheme(1000, None, 0.01, 0.04), 8, 8, options)


def test_solve_says_that_it_ignores_t2():
    with pytest.warns(UserWarning, match="t2 was ignored"):
        solve(replace(UNIT, t2=1), 4, 4)
