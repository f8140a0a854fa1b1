"""The signal of free diffusion, with the problem's orders and its typical κ and T₂."""

import numpy as np

from blochtorrey.model.acquisition.medium import typical_kappas, typical_t2
from blochtorrey.model.acquisition.waveform import Waveform
from blochtorrey.model.problem import Problem, terms_of
from blochtorrey.numerics.caputo import CaputoWeights
from blochtorrey.numerics.time_mesh import segmented_levels

_STEPS, _STEPS_PER_CORNER, _MOST_STEPS = 300, 30, 1500


def free_signals(problem: Problem, waveform: Waveform, amplitudes: np.ndarray) -> np.ndarray:
    """One for each of `amplitudes` [case, component, 3], to about four decimals.

    It solves D_t^α w = −Σ κ_a |q_a(t)|^β_a w from w = 1, where q integrates the reversed waveform.
    """
    backwards, echo = waveform.reversed(), waveform.echo
    edges = np.array([0, *backwards.corners, echo]) / echo
    count = len(edges) - 1
    steps = max(min(_STEPS + _STEPS_PER_CORNER * count, _MOST_STEPS), 4 * count)
    levels, on_edges = segmented_levels(steps, edges, np.full(count, 2.0), np.ones(count), False)
    q = backwards.integral(levels * echo) @ amplitudes  # [case, level, axis]
    axes = enumerate(zip(typical_kappas(problem), terms_of(problem).beta, strict=True))
    rates = np.sum([kappa * np.abs(q[..., a]) ** beta for a, (kappa, beta) in axes], axis=0)

    caputo = CaputoWeights(problem.alpha, levels, 2, echo**-problem.alpha, on_edges[1:-1].tolist())
    weights = caputo.block(np.arange(1, steps + 1), np.arange(steps + 1))
    w = np.ones((steps + 1, len(amplitudes)))
    for n, row in enumerate(weights, start=1):
        w[n] = -(row[:n] @ w[:n]) / (row[n] + rates[:, n])
    return np.abs(w[-1]) * np.exp(-echo / typical_t2(problem))
