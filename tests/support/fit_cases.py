"""Measurements to fit, from solutions that use none of our code."""

import functools

import numpy as np

import continuous
from blochtorrey import Problem

TRUTH = {"alpha": 0.7, "beta": 1.6, "kappa": 0.1}
POOR_GUESS = {"alpha": 0.35, "beta": 1.95, "kappa": 1.0}


def spot(**keys):
    return Problem(**{"domain": [(-1, 1)], "initial": "exp(-20*x^2)", **TRUTH, **keys})


@functools.cache
def spot_values(alpha, beta, kappa):
    """The spot at 4 times and 15 places, as the columns t, x and u."""
    times, x, line = [0.02, 0.1, 0.3, 1.0], np.linspace(-0.7, 0.7, 15), continuous.line(beta, 64)
    start = line.coefficients(lambda x: np.exp(-20 * x**2))
    u = [line.modes(x) @ (start * continuous.decay(alpha, kappa * line.rates, t)) for t in times]
    return np.repeat(times, len(x)), np.tile(x, len(times)), np.ravel(u)


def spot_samples(seed=0, noise=2e-3):
    t, x, u = spot_values(**TRUTH)
    return {"t": t, "x": x, "u": noisy(u, noise, seed)}


def wave(**keys):
    """One mode between reflecting faces."""
    usual = {"alpha": 1, "beta": 2, "kappa": 0.5, "initial": "cos(pi*x)", "boundary": "reflecting"}
    return Problem(**{"domain": [(0, 1)], **usual, **keys})


def wave_samples(rate=0.2 * np.pi**2, noise=3e-3):
    t, x = np.repeat([0.1, 0.3, 1.0], 6), np.tile(np.linspace(0, 1, 6), 3)
    return {"t": t, "x": x, "u": noisy(np.exp(-rate * t) * np.cos(np.pi * x), noise)}


def noisy(values, noise, seed=0):
    return values + np.random.default_rng(seed).normal(scale=noise, size=np.shape(values))


def assert_recovered(result, truth, relative_error):
    """Each value is within 4 standard errors of the truth, and those are small enough to tell."""
    for name, true in truth.items():
        error = result.standard_errors[name]
        assert abs(result.parameters[name] - true) < 4 * error, name
        assert error < relative_error * abs(true), name


def write_table(path, columns):
    np.savetxt(path, np.transpose([*columns.values()]), "%.12g", ",", header=",".join(columns))
