"""The MRI signal against closed forms, modes and moving spins."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import spins
from blochtorrey import Scheme, signal, solve
from blochtorrey.studies.signal_baselines import Cylinder, exact_signals
from signal_cases import DISC, FASTEST, SLAB, UNIT, complex_signal, pulses


def test_free_diffusion_under_two_pulses():
    free = replace(UNIT, beta=[1.6, 2], kappa=[0.3, 0.1], domain=[(0, 1)] * 2, boundary="periodic")
    result = signal(free, pulses(5, direction=[3, 4]), options=FASTEST)
    rates = [k * q**b * (1 - 0.25 * (b - 1) / (b + 1)) for k, q, b in ((0.3, 3, 1.6), (0.1, 4, 2))]
    assert result.signal == pytest.approx(np.exp(-sum(rates)), rel=1e-4)
    assert result.report["error_estimate"] < 1e-4


def test_free_diffusion_under_narrow_pulses():
    free = replace(UNIT, alpha=0.5, beta=1.7, boundary="periodic")
    result = signal(free, pulses(3, small=1e-10), options=FASTEST)
    assert result.signal == pytest.approx(special.erfcx(0.3 * 3**1.7), rel=1e-4)


def test_the_classical_slab():
    result = signal(SLAB, Scheme([0, 1000, 3000], None, 0.01, 0.04))
    errors = np.abs(result.signal / [1, 0.8782717, 0.6702156] - 1)
    assert errors.max() < result.report["error_estimate"] < 1e-4
    assert result.report["iterations"] <= 2


def test_the_fractional_slab():
    result = signal(replace(UNIT, alpha=0.7, beta=1.6), pulses(5), options=FASTEST)
    assert result.signal == pytest.approx(0.35668, rel=1e-4)


@pytest.mark.parametrize("nx", [20, pytest.param(64, marks=pytest.mark.large)])
def test_the_cylinder(nx):
    case = Cylinder(5e-6, 2e-9, 0.03, 0.04, np.linspace(100, 3000, 30))
    result = signal(DISC, Scheme(case.bvalues, [1, 2], 0.03, 0.04), nx, 48)
    assert result.signal == pytest.approx(exact_signals(case), abs=1e-3)
    assert result.report["solves"] < 10


def test_the_modes_of_the_cylinder_agree_with_misst():
    """Its values, as Disimpy's tests store them, scatter by 2% in b. This one is for b = 3000."""
    above, below = exact_signals(Cylinder(5e-6, 2e-9, 0.03, 0.04, 3000 * np.array([0.98, 1.02])))
    assert below < 0.8763042 < above


def test_spins_that_wait_jump_and_relax():
    def q_of(t):
        return 20 * (np.clip(t, 0, 0.25) - np.clip(t - 1, 0, 0.25))

    problem = replace(UNIT, alpha=0.7, beta=1.6, t2="1/(0.1 + x)")
    mean, error = spins.walked(0.7, 1.6, 0.3, q_of, 1.25, lambda x: 0.1 + x, 30_000)
    assert error < 0.003
    assert abs(complex_signal(signal(problem, pulses(5), 32, 48))[0] - mean) < 3 * error


def test_a_density_and_a_t2_that_jump():
    problem = replace(UNIT, beta=1.8, t2="where(x < 0.43, 0.4, 2)", initial="1 + 3*(x > 0.7)")
    rate, density = (lambda x: np.where(x < 0.43, 2.5, 0.5)), (lambda x: 1 + 3 * (x > 0.7))
    exact = spins.in_a_slab(1.8, 0.3, [(0.25, 20), (0.75, 0), (0.25, -20)], rate, density)
    result = signal(problem, pulses(5), options=FASTEST)
    assert abs(exact.imag) > 0.01 * abs(exact)
    assert complex_signal(result) == pytest.approx(exact, rel=1e-4)


def test_a_tight_membrane_parts_a_slab_as_a_wall_does():
    keys = {"kappa": "where(abs(x - 0.5) < 0.005, 1e-9, 0.3)", "diffusion_form": "conservative"}
    result = signal(replace(UNIT, initial="x < 0.495", **keys), pulses(5), 1000, 16)
    alone = signal(replace(UNIT, domain=[(0, 0.495)]), pulses(5), 495, 16)
    assert result.signal == pytest.approx(alone.signal, rel=1e-4)
    assert result.report["iterations"] <= 2


def test_a_waveform_that_is_not_symmetric_in_time():
    pieces = [(0.1, 30), (0.5, 0), (0.3, -20), (0.2, 15)]
    edges = np.repeat(np.cumsum([0] + [length for length, _ in pieces]), 2)[1:-1]
    scheme = Scheme.from_waveform(edges, np.repeat([g for _, g in pieces], 2), gamma=1)
    result = signal(replace(UNIT, initial="x^2"), scheme, options=FASTEST)
    exact = spins.in_a_slab(2, 0.3, pieces, density_of=np.square)
    assert complex_signal(result) == pytest.approx(exact, rel=1e-4)


def test_a_periodic_cell_gives_the_signal_of_two_cells():
    one = replace(UNIT, alpha=0.8, beta=1.7, kappa="0.2 + 0.1*sin(2*pi*x)", boundary="periodic")
    one = replace(one, diffusion_form="conservative", t2="2 + cos(2*pi*x)", space_mesh="uniform")
    two = signal(replace(one, domain=[(0, 2)]), pulses(4), 32, 18)
    assert complex_signal(signal(one, pulses(4), 16, 18)) == pytest.approx(
        complex_signal(two), 1e-7
    )


def test_an_absorbing_slab_loses_spins_as_solve_does():
    problem = replace(UNIT, alpha=0.8, beta=1.6, boundary={"x_min": 0, "x_max": 0}, t_final=1.25)
    solved = solve(replace(problem, space_mesh="fitted", time_mesh="graded"), 64, 96)
    result = signal(problem, pulses([0, 1]), 64, 72, maps=True)
    assert result.signal[0] == pytest.approx(solved.integral[-1], rel=2e-4)
    assert result.maps[0] == pytest.approx(solved.level(-1), abs=5e-5)


def test_moving_the_origin_changes_nothing():
    here = replace(DISC, alpha=0.7, beta=1.7, kappa=2e-8, t2="0.05 + 4e3*x")
    there = replace(
        here,
        domain=[(995e-6, 1005e-6), (-5e-6, 5e-6)],
        region="hypot(x - 1e-3, y) < 5e-6",
        t2="0.05 + 4e3*(x - 1e-3)",
    )
    scheme = Scheme(2000, [1, 1], 0.01, 0.04)
    first, second = (complex_signal(signal(each, scheme, 10, 18)) for each in (here, there))
    assert first == pytest.approx(second, rel=1e-7)


@pytest.mark.parametrize("alpha", [0.3, 1])
def test_spins_that_stay_only_relax(alpha):
    still = replace(SLAB, alpha=alpha, kappa=1e-30, t2=0.08)
    result = signal(still, Scheme([0, 1000, 10_000], None, 0.01, 0.04, 0.07), 16, 12)
    assert result.signal == pytest.approx(np.exp(-0.07 / 0.08), rel=1e-9)


def test_phase_that_is_left_on_a_periodic_axis_is_rewound():
    times, gradients = [0, 0.01, 0.01, 0.04, 0.04, 0.05], [0.06, 0.06, 0, 0, -0.0597, -0.0597]
    scheme = Scheme.from_waveform(times, gradients)
    result = signal(replace(SLAB, boundary="periodic"), scheme, options=FASTEST)
    assert result.signal == pytest.approx(np.exp(-2e-3 * result.b), rel=1e-4)
