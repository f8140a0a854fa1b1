"""Samples, pulses and options that the tests of the MRI signal share."""

from dataclasses import replace

import numpy as np

from blochtorrey import Problem, Scheme

FASTEST, SINE = {"pc_bilateral_basis": "auto"}, {"pc_bilateral_basis": "sine"}
UNIT = Problem(alpha=1, beta=2, kappa=0.3, domain=[(0, 1)], initial=1, boundary="reflecting")
SLAB = replace(UNIT, kappa=2e-9, domain=[(0, 1e-5)])
DISC = replace(SLAB, domain=[(-5e-6, 5e-6)] * 2, region="hypot(x, y) < 5e-6", boundary="reflecting")


def pulses(q, small=0.25, big=1.0, direction=None):
    return Scheme(1e-6 * np.square(q) * (big - small / 3), direction, small, big)


def complex_signal(result):
    return result.signal * np.exp(1j * result.phase)
