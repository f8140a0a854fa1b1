"""Free diffusion's curve, apparent diffusion coefficients, and the benchmark's random walk."""

import mpmath
import numpy as np
import pytest

from blochtorrey import Problem, Scheme
from blochtorrey.mri.acquisition.scheme import measurements_of
from blochtorrey.mri.acquisition.waveform import two_pulses
from blochtorrey.mri.free_diffusion import fitted_adcs, free_signals, series_of
from blochtorrey.studies.signal_baselines import Cylinder, walk

Q = np.array([0.0, 1, 3])


def free(alpha, beta, small, echo):
    """With κ = 0.3 and Δ = 1.5. The gradient along z has no axis to act on."""
    problem = Problem(alpha=alpha, beta=beta, domain=[(0, 1)], kappa=0.3, initial=1)
    amplitudes = Q[:, None, None] / small * np.array([1, 0, 2])
    return free_signals(problem, two_pulses(small, 1.5, echo), amplitudes)


@pytest.mark.parametrize(("beta", "small"), [(2, 0.25), (1.6, 0.25), (1.3, 1.5)])
def test_two_pulses(beta, small):
    exact = np.exp(-0.3 * Q**beta * (1.5 - small * (beta - 1) / (beta + 1)))
    assert free(1, beta, small, 4) == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("alpha", [0.4, 0.7])
def test_narrow_pulses(alpha):
    """A pulse's length shows as δ^α, so it must be very short."""

    def mittag_leffler(rate):
        return float(mpmath.invertlaplace(lambda s: s ** (alpha - 1) / (s**alpha + rate), 1.5))

    exact = [mittag_leffler(0.3 * q**1.6) for q in Q]
    assert free(alpha, 1.6, 1e-11, 1.5 + 1e-11) == pytest.approx(exact, abs=1e-4)


def test_adc():
    b = np.array([0, 500, 1000, 1e5])
    signal = 0.5 * np.exp(-b * 1e-3) + np.array([0, 0, 0, 1e-9])  # the last is only noise
    assert fitted_adcs(b, signal / 0.5, np.zeros(4, int)) == pytest.approx([1e-9], rel=1e-6, abs=0)
    assert np.isnan(fitted_adcs(b[:1], signal[:1], np.zeros(1, int))).all()
    directions = [[1, 0], [1, 0], [0, 1], [-1, 1e-5], [1, 0]]
    scheme = Scheme([0, 1, 1, 2, 2], directions, 0.01, [0.04, 0.04, 0.04, 0.04, 0.02])
    assert list(map(list, series_of(measurements_of(scheme)))) == [[1, 3], [2], [4]]


def test_random_walk():
    """The value is that of the disc's Bessel modes, multiplied out by matrix exponentials."""
    cylinder = Cylinder(5e-6, 2e-9, 0.03, 0.04, np.array([0, 3000.0]))
    assert walk(cylinder, 25_000, 150) == pytest.approx([1, 0.8751633], abs=5e-3)
