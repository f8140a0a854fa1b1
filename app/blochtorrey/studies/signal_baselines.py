"""The signal's yardsticks in a reflecting disc at α = 1, β = 2: its modes, and a random walk."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from blochtorrey.mri.acquisition.waveform import B_UNIT, two_pulses

_ORDERS, _ROOTS, _NODES = 8, 8, 80
_PILOT_WALKERS, _FEWEST_STEPS, _FINER = 100_000, 16, 4
_BATCH = 16_384  # walkers at a time, which keeps their arrays in the cache


@dataclass(frozen=True, eq=False)
class Cylinder:
    """Two pulses across a cylinder, in SI units but for b, which is in s/mm²."""

    radius: float
    diffusivity: float
    small_delta: float
    big_delta: float
    bvalues: np.ndarray


def exact_signals(case: Cylinder) -> np.ndarray:
    """The signal at each b-value, by the matrix formalism in the modes J_n(kr) cos nθ.

    In those modes, each part of the sequence is one matrix exponential.
    """
    orders = np.append(0, np.repeat(np.arange(_ORDERS), _ROOTS))
    roots = np.concatenate([[0], *(special.jnp_zeros(n, _ROOTS) for n in range(_ORDERS))])
    r, weights = special.roots_sh_legendre(_NODES)
    modes = special.jv(orders, np.outer(r, roots)) * np.sqrt(weights * r)[:, None]
    modes /= np.linalg.norm(modes, axis=0)
    # x = r cos θ couples each order to the next.
    angular = (abs(orders - orders[:, None]) == 1) * np.where(
        orders * orders[:, None], 0.5, 0.5**0.5
    )
    position = case.radius * angular * (modes.T * r @ modes)
    rates = case.diffusivity * (roots / case.radius) ** 2
    small, big = case.small_delta, case.big_delta
    signals = []
    for q in np.sqrt(case.bvalues * B_UNIT / (big - small / 3)):
        after_pulse = linalg.expm(-small * np.diag(rates) - 1j * q * position)[:, 0]
        signals.append(np.abs(after_pulse) ** 2 @ np.exp(-(big - small) * rates))
    return np.array(signals)


def walk(case: Cylinder, walkers: int, steps: int, seed: int = 0) -> np.ndarray:
    """The signal at each b-value. One set of walkers serves them all."""
    return _signals(case, walkers, steps, seed)[0]


def effort_for(case: Cylinder, error: float, seed: int = 1) -> tuple[int, int]:
    """About the fewest walkers and steps for a standard error and a bias of `error` each.

    The bias falls as 1/steps once a move is shorter than about half the radius. A pilot measures
    it there, against a walk of shorter steps that is driven by the same noise.
    """
    echo = case.big_delta + case.small_delta
    fewest = max(math.ceil(2 * case.diffusivity * echo / (case.radius / 2) ** 2), _FEWEST_STEPS)
    coarse, _ = _signals(case, _PILOT_WALKERS, fewest, seed, draws=_FINER)
    fine, variances = _signals(case, _PILOT_WALKERS, _FINER * fewest, seed)
    bias = np.abs(coarse - fine).max() * _FINER / (_FINER - 1)
    return max(math.ceil(variances.max() / error**2), 1), math.ceil(fewest * max(bias / error, 1))


def _signals(
    case: Cylinder, walkers: int, steps: int, seed: int, draws: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the walkers' signals. Each step sums `draws` normal increments."""
    random = np.random.default_rng(seed)
    waveform = two_pulses(case.small_delta, case.big_delta, case.big_delta + case.small_delta)
    # By parts, the phase is the sum of each move times the mean of q during it.
    times = (np.arange(16 * steps) + 0.5) * waveform.echo / (16 * steps)
    mean_q = waveform.integral(times).reshape(steps, 16).mean(axis=1)
    weights = np.diff(mean_q, prepend=0, append=0).astype(np.float32)
    strengths = case.radius * np.sqrt(case.bvalues * B_UNIT / waveform.b_matrix[0, 0])
    spread = math.sqrt(2 * case.diffusivity * waveform.echo / (steps * draws)) / case.radius

    sums = np.zeros((2, len(strengths)))
    for first in range(0, walkers, _BATCH):
        count = min(_BATCH, walkers - first)
        area, turn = random.random((2, count), np.float32)
        places = np.sqrt(area) * np.exp(2j * np.pi * turn)  # x + iy, in radii
        phases = weights[0] * places.real
        for weight in weights[1:]:
            noise = random.standard_normal((draws, 2 * count), np.float32)
            places = _moved(places, (spread * noise.sum(axis=0)).view(np.complex64))
            phases += weight * places.real
        cosines = np.cos(np.outer(strengths.astype(np.float32), phases))  # the sines cancel
        sums += cosines.sum(axis=1), np.square(cosines).sum(axis=1)
    means, squares = sums / walkers
    return means, squares - means**2


def _moved(places: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The positions x + iy after `moves`, reflected at the unit circle as often as they meet it."""
    ends = places + moves
    out = np.flatnonzero(ends.real**2 + ends.imag**2 > 1)
    starts, lengths = places[out], np.maximum(np.abs(moves[out]), 1e-20)
    headings = moves[out] / lengths
    # In the frame of its heading, a path runs along a chord at a fixed height.
    local = starts * headings.conj()
    half = np.sqrt(np.maximum(1 - local.imag**2, 1e-12))
    beyond = (local.real + lengths + half) / (2 * half)  # in chords, from this one's start
    bounces = np.floor(beyond)
    angles = -2 * bounces * np.arctan2(half, local.imag)  # each bounce turns the chord
    on_chord = (2 * (beyond - bounces) - 1) * half + 1j * local.imag
    ends[out] = on_chord * headings * (np.cos(angles) + 1j * np.sin(angles))
    return ends
