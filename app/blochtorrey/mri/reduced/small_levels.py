"""The small equation on the levels of the L2 formula, as the grid's is solved.

The history is kept as w = e^Φ M. Among the eigenvectors of a row's projected coordinate the phase
is diagonal, as it is among the points, so each row has a basis of its own for w.
"""

import itertools
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from blochtorrey.mri.acquisition.protocol import Protocol, groups_of
from blochtorrey.mri.acquisition.waveform import Waveform
from blochtorrey.mri.equation.levels import echo_weights
from blochtorrey.mri.reduced.small_sample import SmallSample
from blochtorrey.numerics.chunks import spans

_ENTRIES = 2**17  # of the matrices of the rows that are solved together
_BLOCK = 16  # levels whose past is summed in one product
_KEPT = 512  # time matrices, which serve the rows that choose the grid


class SmallLevels:
    """Solves rows whose waveforms are reversed in time, at the order `alpha`. Each rank does so
    alone."""

    def __init__(self, alpha: float) -> None:
        self._alpha, self._levels = alpha, lru_cache(_KEPT)(partial(_levels, alpha))

    def signals(
        self, small: SmallSample, rows: Protocol, steps: np.ndarray, extrapolates: bool
    ) -> np.ndarray:
        """The whole signal and the compartments' shares, indexed [row, part].

        Each row takes its own number of `steps`, and is extrapolated from half as many if asked.
        """
        found = np.empty((len(rows), len(small.readouts)), complex)
        for group in groups_of(rows.which * (steps.max(initial=0) + 1) + steps):
            waveform, nt = rows.waveforms[rows.which[group[0]]], int(steps[group[0]])
            for part in spans(len(group), _ENTRIES // len(small) ** 2):
                batch = _Batch(small, rows.amplitudes[group[part], : waveform.components])
                values = batch.signals(*self._levels(waveform, nt))
                if extrapolates:
                    coarse = batch.signals(*self._levels(waveform, nt // 2))
                    values += (values - coarse) / (2 ** (3 - self._alpha) - 1)
                found[group[part]] = values
        return found


def _levels(alpha: float, waveform: Waveform, nt: int) -> tuple[np.ndarray, ...]:
    """Their times, q there for a unit amplitude, and the time matrix with level 0's column."""
    weights = echo_weights(alpha, waveform, nt, 1.0)
    times, count = weights.times * waveform.echo, len(weights.times)
    return times, waveform.integral(times), weights.block(np.arange(1, count), np.arange(count))


class _Batch:
    """Rows with those `amplitudes`. Their M is indexed [row, mode of K].

    e^−Φ is a product of exponentials, of each component's phase and then of the relaxation. Each
    has eigenvalues, and a matrix that leads from its eigenvectors to those of the one before.
    """

    def __init__(self, small: SmallSample, amplitudes: np.ndarray) -> None:
        self._small, self._amplitudes, closed = small, amplitudes, small.terms.closed
        self._rates, self._modes = small.diffusion_modes
        self._matrices = self._modes.T @ small.matrices @ self._modes
        exponents = [
            np.tensordot(each[:, closed], self._matrices[: len(closed)], 1)
            for each in (amplitudes.swapaxes(0, 1) if closed else ())
        ]
        self._phases = len(exponents)
        if small.relaxation.any():
            exponents.append((self._modes.T @ small.relaxation @ self._modes)[None])
        decomposed = [np.linalg.eigh(each) for each in exponents]
        self._values, bases = [each[0] for each in decomposed], [each[1] for each in decomposed]
        self._turns = bases[:1] + [
            a.swapaxes(1, 2) @ b for a, b in zip(bases, bases[1:], strict=False)
        ]

    def signals(self, times: np.ndarray, shapes: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        small, size = self._small, (len(self._amplitudes), len(self._rates))
        solve = self._solver(np.einsum("tk,rka->tra", shapes - shapes[-1], self._amplitudes))
        w = np.empty((len(times), *size), complex)
        flat = w.reshape(len(w), -1).view(float)
        factors = [np.ones(1)] * len(self._values)
        w[:1] = self._to_history(small.start @ self._modes * np.ones((1, *size), complex), factors)
        # Between pulses Φ stays as it is, and one change of basis serves a run of levels.
        is_new = np.diff(shapes, axis=0).any(axis=1) | (len(self._values) > self._phases)
        for block in spans(len(matrix), _BLOCK):
            known, end = block.start + 1, block.stop + 1
            np.matmul(matrix[block, :known], flat[:known], out=flat[known:end])
            starts = [n for n in range(known, end) if n == known or is_new[n - 1]]
            for first, stop in itertools.pairwise([*starts, end]):
                rows = matrix[first - 1 : stop - 1]
                flat[first:stop] += rows[:, known:first] @ flat[known:first]
                if is_new[first - 1]:
                    exponents = [*(1j * shapes[first, : self._phases]), times[first]]
                    factors = [
                        np.exp(-e * v) for e, v in zip(exponents, self._values, strict=False)
                    ]
                states = self._from_history(w[first:stop], factors)
                run = states.reshape(len(states), -1).view(float)
                for i, row in enumerate(rows[:, first:stop]):
                    run[i] += row[:i] @ run[:i]
                    states[i] = solve(first + i, row[i], -states[i])
                w[first:stop] = self._to_history(states, factors)
        relaxed = np.exp(-times[-1] * small.sample.least_rate)
        return np.asarray(states[-1] @ (small.readouts @ self._modes).T * relaxed)

    def _solver(self, q: np.ndarray) -> Callable[[int, float, np.ndarray], np.ndarray]:
        """What solves at a level with the time matrix's diagonal, for `q` [level, row, axis]."""
        terms, extrusion = self._small.terms, self._small.sample.extrusion
        free, others = (
            extrusion.least * extrusion.powers(q)[..., None],
            slice(len(terms.closed), None),
        )
        if not terms.changes_diffusion:
            return lambda n, diagonal, rhs: rhs * (1 / (diagonal + free[n] + self._rates))
        factors, matrices = terms.factors(0 * q, q)[..., others], self._matrices[others] + 0j

        def solve(n: int, diagonal: float, rhs: np.ndarray) -> np.ndarray:
            whole = np.tensordot(factors[n], matrices, 1)
            np.einsum("rii->ri", whole)[...] += diagonal + free[n] + self._rates
            return np.linalg.solve(whole, rhs[..., None])[..., 0]

        return solve

    def _from_history(self, w: np.ndarray, factors: list[np.ndarray]) -> np.ndarray:
        for turn, factor in zip(self._turns[::-1], factors[::-1], strict=True):
            w = _times(turn, factor * w)
        return w

    def _to_history(self, state: np.ndarray, factors: list[np.ndarray]) -> np.ndarray:
        for number, (turn, factor) in enumerate(zip(self._turns, factors, strict=True)):
            inverse = factor.conj() if number < self._phases else 1 / factor
            state = inverse * _times(turn.swapaxes(1, 2), state)
        return state


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each row's real matrix times its complex `vectors` [level, row, function]."""
    columns = np.ascontiguousarray(vectors.transpose(1, 2, 0)).view(float)
    return np.ascontiguousarray((matrices @ columns).view(complex).transpose(2, 0, 1))
