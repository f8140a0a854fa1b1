"""Fits to noisy samples of solutions that are known independently."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import continuous
from blochtorrey import Problem, Scheme, fit, signal
from fit_cases import (
    POOR_GUESS,
    TRUTH,
    assert_recovered,
    noisy,
    spot,
    spot_samples,
    spot_values,
    wave,
)

TIMES = np.linspace(0.1, 1, 10)


def test_orders_and_kappa_from_a_poor_guess():
    data = spot_samples()
    result = fit(spot(**POOR_GUESS), data, list(TRUTH))
    assert_recovered(result, TRUTH, 0.02)
    assert result.report["solves"] <= 60

    # SciPy's fit of the continuous solution has the same optimum and the same covariance.
    values, covariance = optimize.curve_fit(
        lambda _, *at: spot_values(*at)[2], None, data["u"], [*TRUTH.values()], epsfcn=1e-10
    )
    errors = np.sqrt(np.diag(covariance))
    assert (abs([*result.parameters.values()] - values) < 0.5 * errors).all()
    assert [*result.standard_errors.values()] == pytest.approx(errors, rel=0.03)
    assert result.correlations == pytest.approx(covariance / np.outer(errors, errors), abs=0.02)
    for entry, error in zip(result.report["parameters"].values(), errors, strict=True):
        assert np.ptp(entry["interval"]) / 2 == pytest.approx(stats.t.isf(0.025, 57) * error, 0.03)


@pytest.mark.large
def test_intervals_hold_the_truth_95_times_in_100():
    held, solves = dict.fromkeys(TRUTH, 0), []
    for seed in range(100):
        report = fit(spot(**POOR_GUESS), spot_samples(seed), list(TRUTH)).report
        solves.append(report["solves"])
        for name, true in TRUTH.items():
            low, high = report["parameters"][name]["interval"]
            held[name] += low <= true <= high
    print(held, "solves:", np.percentile(solves, [0, 50, 100]))
    assert all(90 <= count <= 99 for count in held.values())


@pytest.mark.large
@pytest.mark.parametrize("guess", [(1, 2, 0.005), (0.2, 1.2, 10), (0.95, 1.1, 0.01), (0.1, 2, 3)])
def test_other_poor_guesses(guess):
    problem = spot(**dict(zip(TRUTH, guess, strict=True)))
    assert_recovered(fit(problem, spot_samples(), list(TRUTH)), TRUTH, 0.02)


def test_integral_of_a_rod_that_cools():
    waves = np.pi * np.arange(1, 400, 2)
    left = [8 / waves**2 @ continuous.decay(0.8, 0.1 * waves**2, t) for t in TIMES]
    rod = wave(alpha=0.5, initial=1, boundary=None)
    result = fit(rod, {"t": TIMES, "integral": noisy(left, 2e-3), "sigma": 2e-3}, "alpha,kappa")
    assert_recovered(result, {"alpha": 0.8, "kappa": 0.1}, 0.02)


def test_rate_of_a_reaction():
    problem = wave(initial=0.1, reaction="r*u*(1 - u)", parameters={"r": 1})
    data = {"t": TIMES, "x": 0.3, "u": noisy(1 / (1 + 9 * np.exp(-4 * TIMES)), 5e-3)}
    assert_recovered(fit(problem, data, "r"), {"r": 4}, 0.01)


def test_a_rate_from_the_guess_zero_changes_its_sign():
    problem = wave(initial=1, reaction="r*u", parameters={"r": 0})
    data = {"t": TIMES, "integral": noisy(np.exp(-2 * TIMES), 5e-3)}
    assert_recovered(fit(problem, data, "r"), {"r": -2}, 0.01)


def test_permeability_from_the_content_of_a_compartment():
    halves = [{"name": "In", "region": "x < 0.5", "initial": 1}, {"name": "out", "initial": 0}]
    keys = {"compartments": halves, "permeability": {"In-out": "P"}, "parameters": {"P": 2}}
    content = (1 + np.exp(-4 * 0.3 * TIMES)) / 4  # κ keeps each half well mixed
    result = fit(wave(kappa=1e3, **keys), {"t": TIMES, "integral_In": noisy(content, 1e-3)}, "P")
    assert_recovered(result, {"P": 0.3}, 0.01)


def test_length_of_the_domain():
    problem = wave(kappa=0.2, domain=[(0, "L")], initial="cos(pi*x/L)", parameters={"L": 1.4})
    u = np.exp(-0.2 * np.pi**2 * TIMES) * np.cos(0.8 * np.pi)
    assert_recovered(fit(problem, {"t": TIMES, "x": 0.8, "u": noisy(u, 2e-3)}, "L"), {"L": 1}, 0.01)


@pytest.mark.large
def test_kappa_in_a_disc():
    (root,), (x, y) = special.jn_zeros(0, 1), np.random.default_rng(1).uniform(-0.6, 0.6, (2, 10))

    def mode(x, y):
        return special.j0(root * np.hypot(x, y))

    disc = Problem(alpha=1, beta=2, domain=[(-1, 1)] * 2, region="hypot(x, y) < 1", initial=mode)
    u = noisy(mode(x, y) * np.exp(-0.2 * root**2 * TIMES), 1e-2)
    assert_recovered(fit(disc, {"t": TIMES, "x": x, "y": y, "u": u}, "kappa"), {"kappa": 0.2}, 0.03)


def test_diffusivity_of_free_water_from_signals_in_any_scale():
    b = np.linspace(0, 1500, 12)
    water = wave(kappa=1e-10, domain=[(0, 1e-5)], initial=1, boundary="periodic")
    data = 700 * noisy(np.exp(-b * 1e6 * 2e-9), 5e-3)
    result = fit(water, data, "kappa", Scheme(b, None, 0.01, 0.04))
    assert_recovered(result, {"kappa": 2e-9}, 0.02)
    assert result.report["scale"] == pytest.approx(700, rel=0.02)


# Below, the data come from our own solver on a finer grid, which other tests hold to references.


def slab(alpha, width):
    keys = {"kappa": 5e-10, "initial": 1, "parameters": {"w": width}}
    return wave(alpha=alpha, domain=[(0, "w")], **keys)


@pytest.mark.large
def test_alpha_of_a_signal_leaves_one():
    scheme = Scheme([[0], [1000], [2000], [4000]], None, 0.002, [0.005, 0.06])
    data = noisy(signal(slab(0.8, 8e-6), scheme, 128, 72).signal, 5e-3)
    result = fit(slab(1, 5e-6), data, "alpha,w", scheme)
    assert_recovered(result, {"alpha": 0.8, "w": 8e-6}, 0.03)


def cylinder(radius, permeability):
    return wave(
        kappa=2e-9,
        domain=[(-5e-6, 5e-6)] * 2,
        initial=1,
        boundary="periodic",
        compartments=[
            {"name": "axon", "region": "hypot(x, y) < R", "kappa": 1e-9},
            {"name": "out"},
        ],
        permeability=permeability,
        extruded=True,
        parameters={"R": {"value": radius, "low": 1e-6, "high": 4.9e-6}},
    )


@pytest.mark.parametrize(
    ("counts", "nx", "guess"),
    [
        ([4, 8, 8, 8], 24, (3.2e-6, 3e-5)),
        pytest.param([18, 90, 90, 90], 64, (2e-6, 1e-4), marks=pytest.mark.large),
        pytest.param([18, 90, 90, 90], 64, (4.5e-6, 2e-6), marks=pytest.mark.large),
    ],
)
def test_radius_and_permeability_of_a_cylinder(counts, nx, guess):
    directions = np.random.default_rng(0).normal(size=(sum(counts), 3))
    scheme = Scheme(np.repeat([0, 1000, 2000, 3000], counts), directions, 0.0106, 0.0431)
    data = 1000 * noisy(signal(cylinder(3.5e-6, 2e-5), scheme, nx).signal, 0.01)
    result = fit(cylinder(*guess), data, ["R", "permeability"], scheme)
    assert_recovered(result, {"R": 3.5e-6}, 0.05)
    assert_recovered(result, {"permeability": 2e-5}, 0.25)
