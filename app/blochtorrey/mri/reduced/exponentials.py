"""The small equation at α = 1: dM/dt = −(K + 1/T₂ + Σ f_j(t) B_j) M.

K and T₂ are taken exactly, by the exponentials of their eigenvalues, so a pause between pulses is
one step. The gradient's terms are taken by Krogstad's exponential Runge-Kutta method of order 4
(J. Comput. Phys. 203, 2005). All rows share the matrices, so a step of many is one product.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from blochtorrey.mri.acquisition.protocol import Protocol, groups_of
from blochtorrey.mri.acquisition.waveform import Waveform
from blochtorrey.mri.equation.levels import swings
from blochtorrey.mri.equation.sample import Sample
from blochtorrey.mri.reduced.small_sample import SmallSample
from blochtorrey.numerics.chunks import spans

_ENTRIES = 2**13  # of the rows that are solved together, which then stay in the cache
# The first steps, times the size of each kind of term. The method is stable up to 2.8.
_MOST_TURN, _MOST_SPREAD = 1.5, 0.4
# From the `_moments` of a step to the slopes and values at its start, middle and end of the cubic
# that has them. Values of q inside the step would alias the jumps that are no corners.
_CUBIC = np.linalg.inv([[1.0, 1.0, 1.0], [1 / 2, 1 / 3, 1 / 4], [1 / 3, 1 / 4, 1 / 5]])
_SLOPES = np.array([[1, 0, 0], [1, 1, 3 / 4], [1, 2, 3]]) @ _CUBIC
_VALUES = np.array([[0, 0, 0], [1 / 2, 1 / 4, 1 / 8], [1, 1, 1]]) @ _CUBIC
_GAUSS = (1 + np.array([-1, 1]) / 3**0.5) / 2
# For free diffusion along an extruded axis: a rule, and its parts for each swing of q.
_SIMPSON, _PARTS = np.array([1, 4, 1]) / 6, 64


class Exponentials:
    """Solves rows whose waveforms are reversed in time. Each rank does so alone.

    A row's first steps follow from the size of its gradient's terms, and `doublings` refine them.
    """

    def __init__(self) -> None:
        self._steps, self._outline = cache(_steps), cache(_outline)

    def signals(
        self, small: SmallSample, rows: Protocol, doublings: np.ndarray, leaders: np.ndarray
    ) -> np.ndarray:
        """The whole signal and the compartments' shares, indexed [row, part].

        Each row takes at least the steps that it would with the amplitude of its one of `leaders`.
        """
        found = np.empty((len(rows), len(small.readouts)), complex)
        size = _ENTRIES // len(small)
        for numbers, steps in self._batches(small, rows, doublings, leaders, size):
            *_, last = _march(small, small.start[:, None], *_terms(small, rows, numbers, steps))
            found[numbers] = (small.readouts @ small.decay_modes[1] @ last).T
        return found * np.exp(-self._decays(small.sample, rows))[:, None]

    def _decays(self, sample: Sample, rows: Protocol) -> np.ndarray:
        """The exponent of what decays alike at all points, which needs none of the rows' steps."""
        decays = sample.least_rate * np.array([each.echo for each in rows.waveforms])[rows.which]
        extrusion = sample.extrusion
        for waveform, numbers, amplitudes in rows.by_waveform() if extrusion.least else ():
            counts = np.ceil(_PARTS * self._outline(waveform)[-1]).astype(int)
            lengths, shapes = _steps(waveform, tuple(counts.tolist()))
            weights = extrusion.least * np.outer(lengths, _SIMPSON).ravel()
            q = shapes[:, :, 1].reshape(len(weights), -1)
            if waveform.components == 1:  # then all rows share one integral
                q, weights = np.ones((1, 1)), weights @ np.abs(q) ** extrusion.beta
            for part in spans(len(numbers), _ENTRIES // len(q) + 1):
                decays[numbers[part]] += extrusion.powers(q @ amplitudes[part]) @ weights
        return decays

    def sketch(
        self, small: SmallSample, rows: Protocol, count: int, random: np.random.Generator
    ) -> np.ndarray:
        """Random sums over the `rows` and their steps, of M and of each f_j M.

        The result is indexed [1 + j, sum, function]. A row starts from 1 or, as the adjoint problem
        does, from a readout.
        """
        (rates, modes), origins = small.decay_modes, np.vstack([small.start, small.readouts])
        origins /= np.maximum(np.linalg.norm(origins, axis=1, keepdims=True), 1e-300)
        sums = np.zeros((1 + len(small.matrices), len(small), count))
        none = np.zeros(len(rows), int)
        for numbers, steps in self._batches(small, rows, none, rows.amplitudes, len(rows)):
            lengths, factors = _terms(small, rows, numbers, steps)
            starts = origins[random.integers(len(origins), size=len(numbers))].T
            for step, state in enumerate(_march(small, starts, lengths, factors, rates[0])):
                weights = random.normal(size=(len(numbers), count, 2)).view(complex)[..., 0]
                shares = np.vstack([np.ones(len(numbers)), factors[step, -1]])
                sums += (shares[:, None] * state @ (np.sqrt(lengths[step, :, None]) * weights)).real
        return np.asarray(sums.swapaxes(1, 2) @ modes.T)

    def _batches(
        self,
        small: SmallSample,
        rows: Protocol,
        doublings: np.ndarray,
        leaders: np.ndarray,
        size: int,
    ) -> Iterator[tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]]:
        """Groups of rows with about as many steps, each with its rows' `_steps`."""
        terms = small.terms
        plans: list[tuple[int, tuple[np.ndarray, np.ndarray], np.ndarray]] = []
        for waveform, numbers, of_rows in rows.by_waveform():
            paths, samples, durations, least = self._outline(waveform)
            amplitudes = np.concatenate([of_rows, leaders[numbers, : waveform.components]])
            turns = np.sqrt(np.square(amplitudes * terms.radii).sum(axis=2)) @ paths.T
            spread = np.zeros(turns.shape)
            if terms.kappas.any():
                q = np.abs(np.einsum("nsk,rka->rnsa", samples, amplitudes)).max(axis=1)
                spread = small.speed * q**terms.betas @ terms.kappas * durations
            needs = np.maximum(*np.split(turns / _MOST_TURN + spread / _MOST_SPREAD, 2))
            # Powers of two, so that many rows share their steps.
            powers = np.ceil(np.log2(np.maximum(needs, least))).astype(int)
            counts = np.where(needs > 0, 2 ** (powers + doublings[numbers, None]), 1)
            for own in groups_of(np.unique(counts, axis=0, return_inverse=True)[1].ravel()):
                steps = self._steps(waveform, tuple(counts[own[0]].tolist()))
                plans.append((len(steps[0]), steps, numbers[own]))
        plans.sort(key=lambda plan: plan[0])
        order = np.concatenate([plan[2] for plan in plans] or [np.zeros(0, int)])
        by_row = [plan[1] for plan in plans for _ in plan[2]]
        for part in spans(len(order), max(size, 16)):
            yield order[part], by_row[part]


def _outline(waveform: Waveform) -> tuple[np.ndarray, ...]:
    """For each segment between corners: the length of q's path in each component, some values of
    q less that at the echo, the segment's duration, and the steps that its shape needs."""
    edges = np.array([0, *waveform.corners, waveform.echo])
    times = np.linspace(edges[:-1], edges[1:], 65)
    q = waveform.integral(times.ravel()).reshape(*times.shape, -1)
    paths, least = np.abs(np.diff(q, axis=0)).sum(axis=0), np.maximum(swings(waveform, edges), 1)
    return paths * (paths > 1e-12 * paths.max()), (q - q[-1, -1])[::4], np.diff(edges), least


def _steps(waveform: Waveform, counts: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The lengths of so many equal steps in each segment, and for a unit amplitude the gradient and
    q in them, indexed [step, start or middle or end, gradient or q, component]."""
    edges = np.array([0, *waveform.corners, waveform.echo])
    lengths = np.repeat(np.diff(edges) / counts, counts)
    within = np.concatenate([np.arange(count) for count in counts])
    starts = np.repeat(edges[:-1], counts) + within * lengths
    q = waveform.integral(times := np.append(starts, waveform.echo))
    moments = _moments(waveform, times, q)
    values = (q[:-1] - q[-1])[:, None] + _VALUES @ moments
    return lengths, np.stack([_SLOPES @ moments / lengths[:, None, None], values], axis=2)


def _moments(waveform: Waveform, times: np.ndarray, q: np.ndarray) -> np.ndarray:
    """For each step between the `times`, at which `q` is given, exactly: q's rise, and the means of
    its rise so far and of that times the share of the step so far. [step, moment, component]."""
    cuts = np.union1d(times, waveform.times)
    points = (cuts[:-1, None] + np.diff(cuts)[:, None] * _GAUSS).ravel()
    step = (np.searchsorted(times, cuts[:-1], "right") - 1).repeat(2)
    lengths = np.diff(times)[step]
    rises = (waveform.integral(points) - q[step]) * (np.diff(cuts).repeat(2) / 2 / lengths)[:, None]
    moments = np.zeros((len(times) - 1, 3, waveform.components))
    moments[:, 0] = np.diff(q, axis=0)
    np.add.at(moments[:, 1], step, rises)
    np.add.at(moments[:, 2], step, rises * ((points - times[step]) / lengths)[:, None])
    return moments


def _terms(
    small: SmallSample,
    rows: Protocol,
    numbers: np.ndarray,
    steps: list[tuple[np.ndarray, np.ndarray]],
) -> tuple[np.ndarray, np.ndarray]:
    """For some rows, the steps' lengths [step, row] and the f_j [step, node, j, row]. Rows with
    fewer steps end with some of no length."""
    count, amplitudes = len(steps[-1][0]), rows.amplitudes[numbers]
    lengths, vectors = np.zeros((len(numbers), count)), np.zeros((len(numbers), count, 3, 2, 3))
    for own in groups_of(np.array([id(each) for each in steps])):
        own_lengths, shapes = steps[own[0]]
        lengths[own, : len(shapes)] = own_lengths
        played = shapes.reshape(-1, shapes.shape[-1]) @ amplitudes[own, : shapes.shape[-1]]
        vectors[own, : len(shapes)] = played.reshape(len(own), -1, 3, 2, 3)
    g, q = np.moveaxis(vectors, 3, 0)
    factors = np.ascontiguousarray(np.moveaxis(small.terms.factors(g, q), 0, -1))
    return np.ascontiguousarray(lengths.T), factors


def _march(
    small: SmallSample,
    starts: np.ndarray,
    lengths: np.ndarray,
    factors: np.ndarray,
    spared: float = 0.0,
) -> Iterator[np.ndarray]:
    """Yields M [mode, row] after each step, among the modes of decay, less the rate `spared`."""
    rates, modes = small.decay_modes
    matrices = -(modes.T @ small.matrices @ modes).swapaxes(0, 1).reshape(len(rates), -1)
    distinct, which = np.unique(lengths, return_inverse=True)
    table, which = _coefficients(rates - spared, distinct), which.reshape(lengths.shape)
    state = modes.T @ starts * np.ones(lengths.shape[1], complex)

    def slope(f: np.ndarray, values: np.ndarray) -> np.ndarray:
        scaled = (f[:, None] * values).reshape(-1, values.shape[1])
        return (matrices @ scaled.view(float)).view(complex)

    for step, (start, middle, end) in enumerate(factors):
        if not step or not np.array_equal(which[step], which[step - 1]):
            # Each is twice there, for the real and the imaginary part.
            half, whole, a21, a32, a41, a43, b1, b23, b4 = table.take(which[step].repeat(2), axis=2)
        y = state.view(float)
        after = whole * y
        if factors[step].any():
            n1 = slope(start, state).view(float)
            n2 = slope(middle, (a := half * y + a21 * n1).view(complex)).view(float)
            n3 = slope(middle, (a + a32 * (n2 - n1)).view(complex)).view(float)
            n4 = slope(end, (after + a41 * n1 + a43 * n3).view(complex)).view(float)
            after += b1 * n1 + b23 * (n2 + n3) + b4 * n4
        yield (state := after.view(complex))


def _coefficients(rates: np.ndarray, h: np.ndarray) -> np.ndarray:
    """Krogstad's, indexed [name, rate, length of the step]."""
    z = -np.outer(rates, h)
    (p1, q1), (p2, q2), (p3, _) = h * _phi(np.array([z, z / 2]))
    weights = [p1 - 3 * p2 + 4 * p3, 2 * p2 - 4 * p3, 4 * p3 - p2]
    return np.array([np.exp(z / 2), np.exp(z), q1 / 2, q2, p1 - 2 * p2, 2 * p2, *weights])


def _phi(z: np.ndarray) -> np.ndarray:
    """φ_k(z) = Σ z^n/(n + k)! for k = 1, 2 and 3."""
    is_small = np.abs(z) < 0.1
    near, far = np.where(is_small, z, 0.0), np.where(is_small, 1.0, z)
    third = np.polyval([1 / math.factorial(n + 3) for n in range(7, -1, -1)], near)
    first = np.expm1(far) / far
    second = (first - 1) / far
    by_series = [1 + near * (0.5 + near * third), 0.5 + near * third, third]
    return np.where(is_small, by_series, [first, second, (second - 0.5) / far])
