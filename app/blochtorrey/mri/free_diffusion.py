"""Free diffusion as a reference: typical κ and T₂, their signal, and apparent diffusivities."""

import numpy as np

from blochtorrey.model.arrays.kinds import values_of
from blochtorrey.model.fields import Field
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.model.time_scales import typical
from blochtorrey.mri.acquisition.protocol import Protocol, groups_of
from blochtorrey.mri.acquisition.waveform import B_UNIT, Waveform
from blochtorrey.numerics.caputo import CaputoWeights
from blochtorrey.numerics.time_mesh import segmented_levels

_STEPS, _STEPS_PER_CORNER, _MOST_STEPS = 300, 30, 1500


def typical_kappas(problem: Problem) -> list[float]:
    """A typical κ for each axis, or 0 where it can't be evaluated without a grid.

    Among compartments it is the largest, as is T₂.
    """
    by_axis = zip(*(part.kappa for part in data_of(problem).parts), strict=True)
    return [max(_typical_value(kappa, problem) for kappa in kappas) for kappas in by_axis]


def typical_t2(problem: Problem) -> float:
    """A typical T₂, or ∞ if there is no relaxation or it can't be evaluated without a grid."""
    return (
        max((_typical_value(t2, problem) for t2 in data_of(problem).every("t2")), default=0)
        or np.inf
    )


def _typical_value(field: Field, problem: Problem) -> float:
    """An array's median, or else the value in the middle of the box."""
    if field.array is None:
        return max(typical(field, problem), 0.0)
    values = values_of(field.array)
    values = values[np.isfinite(values) & (values > 0)]
    return float(np.median(values)) if values.size else 0.0


def free_signals(problem: Problem, waveform: Waveform, amplitudes: np.ndarray) -> np.ndarray:
    """The signal of unbounded diffusion at the typical κ and T₂, to about four decimals.

    There is one for each of `amplitudes` [case, component, 3].

    It solves D_t^α w = −Σ κ_a |q_a(t)|^β_a w from w = 1, where q integrates the reversed waveform.
    """
    backwards, echo = waveform.reversed(), waveform.echo
    edges = np.array([0, *backwards.corners, echo]) / echo
    count = len(edges) - 1
    steps = max(min(_STEPS + _STEPS_PER_CORNER * count, _MOST_STEPS), 4 * count)
    levels, on_edges = segmented_levels(steps, edges, np.full(count, 2.0), np.ones(count), False)
    q = backwards.integral(levels * echo) @ amplitudes  # [case, level, axis]
    axes = list(zip(typical_kappas(problem), data_of(problem).beta, strict=True))
    axes += axes[:1] * (3 - len(axes)) * bool(problem.extruded)
    rates = np.sum([k * np.abs(q[..., a]) ** beta for a, (k, beta) in enumerate(axes)], axis=0)

    caputo = CaputoWeights(problem.alpha, levels, 2, echo**-problem.alpha, on_edges[1:-1].tolist())
    weights = caputo.block(np.arange(1, steps + 1), np.arange(steps + 1))
    w = np.ones((steps + 1, len(amplitudes)))
    for n, row in enumerate(weights, start=1):
        w[n] = -(row[:n] @ w[:n]) / (row[n] + rates[:, n])
    return np.abs(w[-1]) * np.exp(-echo / typical_t2(problem))


def series_of(measurements: Protocol) -> list[np.ndarray]:
    """The measurements with b > 0, in groups of one waveform and direction."""
    return [rows for rows in groups_of(measurements.series) if measurements.b[rows[0]] > 0]


def fitted_adcs(b: np.ndarray, ratios: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each of some numbered `groups`, the D that fits −ln(`ratios`) = b D by least squares.

    The ratios are of signals to unweighted ones. The weights are their squares, as suits errors of
    one size in all of them. So signals that have vanished don't count, and one measurement gives
    −ln(ratio)/b. A group that has no such D gets NaN.
    """
    count, usable = groups.max() + 1, (b > 0) & (ratios > 0) & (ratios < np.inf)
    b, ratios, groups, largest = b[usable] * B_UNIT, ratios[usable], groups[usable], np.zeros(count)
    np.maximum.at(largest, groups, ratios)
    weights = b * (ratios / largest[groups]) ** 2
    above, below = (np.bincount(groups, weights * each, count) for each in (-np.log(ratios), b))
    return above / np.where(below > 0, below, np.nan)
