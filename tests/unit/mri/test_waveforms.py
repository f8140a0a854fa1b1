"""Waveforms and measurements, against quadrature and closed forms."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, trapezoid

from blochtorrey.mri.acquisition.protocol import Protocol
from blochtorrey.mri.acquisition.waveform import Measurement, Waveform, two_pulses


def sampled(times, *components):
    return Waveform(np.asarray(times, float), np.column_stack(components).astype(float))


def test_integral_reversal_and_b_against_quadrature():
    random = np.random.default_rng(1)
    waveform = sampled([0, 0, 0.2, 0.5, 0.5, 0.9, 1, 1], *random.normal(size=(2, 8)))
    t = (np.arange(100_000) + 0.5) / 100_000
    g = np.column_stack([np.interp(t, waveform.times, shape) for shape in waveform.shapes.T])
    q = cumulative_trapezoid(g, t, axis=0, initial=0)
    assert abs(waveform.integral(t) - q).max() < 1e-4
    assert abs(waveform.reversed().integral(t) - (q[-1] - q[::-1])).max() < 1e-4
    assert abs(waveform.integral(np.array([0.0, 1.0])) - q[[0, -1]]).max() < 1e-4
    amplitude = 1e4 * random.normal(size=(2, 3))
    b = trapezoid(((q @ amplitude) ** 2).sum(axis=1), t) / 1e6
    assert Protocol.of([Measurement(waveform, amplitude)]).b[0] == pytest.approx(b, rel=1e-3)


@pytest.mark.parametrize(
    ("small", "big", "echo", "corners"),
    [
        (0.01, 0.04, 0.04 + 0.01, [0.01, 0.04]),
        (0.01, 0.04, 0.07, [0.01, 0.02, 0.05, 0.06]),
        (0.02, 0.02, 0.04, [0.02]),
        (1e-9, 0.04, 0.04 + 1e-9, [1e-9, 0.04]),
        (0, 0, 0.05, []),
    ],
)
def test_two_pulses(small, big, echo, corners):
    waveform = two_pulses(small, big, echo)
    assert waveform.echo == echo
    assert waveform.corners == pytest.approx(corners)
    rows = Protocol.of([Measurement(waveform, np.array([[0, -3e7, 4e7]]))])
    assert rows.b[0] == pytest.approx((5e7 * small) ** 2 * (big - small / 3) / 1e6, 1e-6, 0)
    assert rows.directions[0] == pytest.approx([0, -0.6, 0.8] if small else [0, 0, 0])


@pytest.mark.parametrize("lobes", [2, 60])
def test_every_vertex_of_trapezoids_is_a_corner(lobes):
    times = (np.arange(lobes)[:, None] + [0, 0.1, 0.8, 0.9]).ravel()
    heights = np.outer((-1) ** np.arange(lobes), [0, 1, 1, 0]).ravel()
    collinear = sampled(np.insert(times, 2, 0.5), np.insert(heights, 2, 1))
    assert collinear.corners == pytest.approx(times[1:-1])


@pytest.mark.parametrize("rows", [501, 5001])
@pytest.mark.parametrize("digits", [3, 15])
def test_dense_samples_have_only_their_true_corners(rows, digits):
    t = np.linspace(0, 1, rows)
    lobes = 1.0 * (t < 0.4001) - (t > 0.5999)
    trapezoids = np.interp(t, [0, 0.05, 0.3, 0.35, 0.6, 0.7, 1], [0, 1, 1, 0, 0, -1, -1])
    noise = np.random.default_rng(2).uniform(-1, 1, rows) * 10.0**-digits
    for components, corners in [
        ([np.sin(10 * np.pi * t)], []),
        ([lobes * np.sin(10 * np.pi * t)], [0.4, 0.6]),
        ([lobes * np.cos(10 * np.pi * t)], [0.4, 0.6]),
        ([lobes * (t > 0) * (t < 1)], [0.4, 0.6]),
        ([trapezoids + noise, lobes], [0.05, 0.3, 0.35, 0.4, 0.6, 0.7]),
    ]:
        found = sampled(t, *np.round(components, digits)).corners
        assert found == pytest.approx(corners, abs=2e-3)


def test_dense_samples_have_few_corners():
    t = np.linspace(0, 1, 3000)
    assert len(sampled(t, np.sign(np.sin(200 * np.pi * t))).corners) == 40
