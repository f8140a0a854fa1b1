"""Slips of units are named, and problems that are merely extreme pass in silence."""

import numpy as np
import pytest

from blochtorrey import InputError, Problem, Scheme
from blochtorrey.mri.input_checks import check_units


def medium(size=1e-5, kappa=2e-9, alpha=1, beta=2, t2=None):
    return Problem(alpha=alpha, beta=beta, domain=[(0, size)], kappa=kappa, initial=1, t2=t2)


def pulses(b=1000, small=0.01, big=0.04, echo=None):
    return Scheme([0, b], None, small, big, echo)


def lobes(g, small=0.01, big=0.04, **more):
    times = [0, small, small, big, big, big + small]
    return Scheme.from_waveform(times, [g, g, 0, 0, -g, -g], **more)


SLAB = medium(1, 0.3, 0.7, 1.6)


@pytest.mark.parametrize(
    ("problem", "scheme", "slip"),
    [
        (medium(), pulses(small=10, big=40), "small_delta = 10.* ms"),
        (medium(), pulses(big=40), "big_delta = 40 looks like ms"),
        (medium(), pulses(echo=80), "echo time 80 looks like ms"),
        (medium(), lobes(0.05, 10, 40), "last t, 50, looks like ms, but times are in s$"),
        (medium(t2=80), pulses(), "t2 = 80 looks like ms"),
        (medium(t2="60 + 40*(x > 2e-6)"), pulses(), "t2 = 100 looks like ms"),
        (medium(10), pulses(), "micrometres"),
        (medium(0.01), pulses(), "like mm,"),
        (medium(kappa=2), pulses(), r"um\^2/ms"),
        (medium(kappa=np.full(9, 1e-3)), pulses(), r"mm\^2/s"),
        (medium(kappa=1e-3, alpha=0.8, beta=1.6), pulses(), r"mm\^2/s"),
        (medium(), lobes(40), "mT/m"),
        (medium(), pulses(1e9), r"s/m\^2"),
        (medium(10, 2), pulses(1, 10, 40), "ms.*also.*micrometres.*also.*kappa"),
    ],
)
def test_slips(problem, scheme, slip):
    with pytest.raises(InputError, match=slip):
        check_units(problem, scheme)


@pytest.mark.parametrize(
    ("problem", "scheme", "doubt"),
    [
        (medium(), pulses(3), "ms/um"),
        (medium(), pulses(small=1e-6, big=20), "ms"),
        (medium(3e-3), pulses(), "mm"),
        (medium(kappa=1e-14), pulses(1e8), "s/m"),
    ],
)
def test_doubts(problem, scheme, doubt):
    (warning,) = check_units(problem, scheme)
    assert f"looks like {doubt}" in warning


@pytest.mark.parametrize(
    ("problem", "scheme"),
    [
        (SLAB, pulses(25e-6 * (1 - 0.25 / 3), 0.25, 1)),
        (SLAB, lobes(20, 0.25, 1, gamma=1)),
        (SLAB, lobes(20 / 267.513e6, 0.25, 1)),
        (medium(1, 1, t2=50), pulses(1e-3, 10, 40)),
        (medium(kappa=1e-30), pulses(10_000)),
        (medium(1e-6), pulses(100_000)),
        (medium(1e-3, 3e-9), pulses(100_000)),
        (medium(), pulses(3000, 1e-9)),
        (medium(), lobes(1e6, 1e-9)),
        (medium(), pulses(0)),
        (medium(), pulses(1000, 1e-3, 2)),
        (medium(kappa=2e-5, beta=1.2, t2=2), pulses(10_000)),
        (medium(1e-3, 2e-5), pulses(0.1, 1e-3, 2e-3)),  # a gas in the lung
    ],
)
def test_extremes_pass(problem, scheme):
    assert check_units(problem, scheme) == []
