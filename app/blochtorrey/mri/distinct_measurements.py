"""The few measurements that must be solved for, and how all the others follow from them.

Reversing a gradient conjugates the signal. And in a bounded sample the signal is a smooth function
of the gradient's strength a: the mean of e^{iaφ} over the spins, whose phases φ have a known bound.
So a long series of strengths is interpolated from Chebyshev points, with an error that Bessel
functions bound beforehand.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse, special

from blochtorrey.mri.acquisition.waveform import Measurement, Waveform

_DIGITS = 11  # to which two rows must agree to count as one


@dataclass(frozen=True)
class MeasurementPlan:
    """The measurements to solve for, and the linear map from their signals to all the others.

    In a vector of values those of `solves` come first, then the signal without a gradient for each
    of `waveforms`.
    """

    solves: list[Measurement]  # grouped by waveform; amplitudes have the problem's axes alone
    waveforms: list[Waveform]
    _weights: sparse.csr_array  # [measurement, the values and then their conjugates]

    def expanded(self, solved: np.ndarray, unweighted: np.ndarray) -> np.ndarray:
        """The values of all measurements, from those of `solves` and of each waveform alone."""
        known = np.concatenate([solved, unweighted])
        both = np.concatenate([known, known.conj()]).reshape(2 * len(known), -1)
        return (self._weights @ both).reshape(-1, *known.shape[1:])


def plan_for(
    measurements: Sequence[Measurement], half_widths: np.ndarray, error: float
) -> MeasurementPlan:
    """A plan with few solves, whose interpolated signals are within `error` of solved ones.

    `half_widths` bound the spins' distances from the middle along each axis, and are infinite on a
    periodic one.
    """
    waveforms = list(dict.fromkeys(each.waveform for each in measurements))
    series: dict[tuple[int, tuple[float, ...]], dict[int, float]] = defaultdict(dict)
    # A row's entries: its number, that of a value, whether that is conjugated, and its weight.
    entries = {
        n: [(n, waveforms.index(m.waveform) - len(waveforms), 0, 1.0)]
        for n, m in enumerate(measurements)
    }
    for number, each in enumerate(measurements):
        amplitude = each.amplitude[:, : len(half_widths)].ravel()
        if (size := np.linalg.norm(amplitude)) > 10.0**-_DIGITS * np.linalg.norm(each.amplitude):
            unit = np.round(amplitude / size, _DIGITS)
            sign = np.sign(unit[np.flatnonzero(unit)[0]])
            key = waveforms.index(each.waveform), tuple(sign * unit)
            series[key][number] = sign * float(f"{size:.{_DIGITS}e}")
    solves: list[Measurement] = []
    for (which, direction), strengths in sorted(series.items()):
        waveform, unit = waveforms[which], np.reshape(direction, (-1, len(half_widths)))
        wanted = np.array(list(strengths.values()))
        distinct, phase = np.unique(np.abs(wanted)), _largest_phase(waveform, unit, half_widths)
        count = _point_count(phase * distinct[-1], error, len(distinct))
        if count < len(distinct):
            solved, weights = _interpolation(count, wanted / distinct[-1])
            solved = solved * distinct[-1]
        else:
            solved, weights = (
                distinct,
                wanted[:, None] == np.concatenate([distinct, [0], -distinct]),
            )
        own = range(len(solves), len(solves) + len(solved))
        values = [*((i, 0) for i in own), (which - len(waveforms), 0), *((i, 1) for i in own)]
        for number, row in zip(strengths, weights, strict=True):
            entries[number] = [
                (number, *value, float(w)) for value, w in zip(values, row, strict=True) if w
            ]
        solves += [Measurement(waveform, strength * unit) for strength in solved]
    rows, columns, conjugated, data = map(
        np.array, zip(*itertools.chain(*entries.values()), strict=True)
    )
    known = len(solves) + len(waveforms)
    index, shape = (rows, columns % known + known * conjugated), (len(measurements), 2 * known)
    return MeasurementPlan(solves, waveforms, sparse.csr_array((data, index), shape))


def _largest_phase(waveform: Waveform, unit: np.ndarray, half_widths: np.ndarray) -> float:
    """A bound on any spin's phase at the amplitude `unit`: Σ half width × ∫|g| dt over the axes."""
    gradients = np.abs(waveform.shapes @ unit)
    paths = np.diff(waveform.times) @ (gradients[1:] + gradients[:-1]) / 2
    return float(paths[paths > 0] @ half_widths[paths > 0])


def _point_count(phase: float, error: float, most: int) -> int:
    """How many positive Chebyshev points interpolate e^{iaφ} to `error`, up to `most`.

    The bound holds for |a| ≤ 1 and |φ| ≤ `phase`.
    """
    if not phase < 2 * most:
        return most
    orders = np.arange(2 * most + 50)
    tails = 4 * np.cumsum(np.abs(special.jv(orders, phase))[::-1])[::-1]
    return next((n for n in range(1, most) if 2 * n > phase and tails[2 * n + 1] <= error), most)


def _interpolation(count: int, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`count` positive Chebyshev points, and the weights that interpolate to `wanted` in [−1, 1].

    The weights' columns belong to those points, to 0, and to their negatives.
    """
    positive = np.sin(np.arange(1, count + 1) * np.pi / (2 * count + 1))
    basis = chebyshev.chebvander(np.concatenate([positive, [0], -positive]), 2 * count)
    return positive, np.linalg.solve(basis.T, chebyshev.chebvander(wanted, 2 * count).T).T
