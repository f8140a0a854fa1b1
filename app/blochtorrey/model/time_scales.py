"""The times that matter in a problem: its breaks, and how long diffusion takes to cross it."""

import math
import weakref

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.errors import InputError
from blochtorrey.expression import intervals
from blochtorrey.expression.breaks import break_times
from blochtorrey.model.fields import Field
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.numerics.time_mesh import SMALLEST_STEP

_BREAKS: weakref.WeakKeyDictionary[Problem, tuple[float, ...]] = weakref.WeakKeyDictionary()


def breaks_of(problem: Problem) -> tuple[float, ...]:
    """The sorted times in (0, t_final) at which data jump or bend: those given and those found.

    Breaks too close for a time step to separate are merged.
    """
    if problem not in _BREAKS:
        given = np.minimum([*(problem.breaks or ()), 0, problem.t_final], problem.t_final)
        times = np.union1d(find_breaks(problem), given)
        is_apart = np.diff(times) > 100 * SMALLEST_STEP * times[1:]
        inner = times[1:-1][is_apart[:-1] & (times[1:-1] < (1 - 100 * SMALLEST_STEP) * times[-1])]
        _BREAKS[problem] = tuple(inner.tolist())
    return _BREAKS[problem]


def is_at_rest(problem: Problem, until: float) -> bool:
    """Whether the formulas prove that u is 0 before the time `until`."""
    data = data_of(problem)
    limits = {**dict(zip(AXIS_NAMES, problem.domain, strict=False)), "u": (0, 0)}
    limits["t"] = (0, until * (1 - SMALLEST_STEP))
    ranges = {name: (np.float64(low), np.float64(high)) for name, (low, high) in limits.items()}

    def is_zero(field: Field) -> bool:
        if field.constant is not None or field.formula is None:
            return field.constant == 0
        known = {**ranges, **{name: (value, value) for name, value in field.scalars.items()}}
        if not field.formula.tree.names <= known.keys():
            return False
        with np.errstate(all="ignore"):
            return not np.any(intervals.enclose(field.formula.tree, known))

    fields = (*data.every("initial"), *data.reactions, *data.inflows)
    return all(map(is_zero, fields))


def relaxation_time(problem: Problem) -> float:
    """The time λ^(−1/α) in which the slowest mode decays, with λ ≈ Σ κ (π/L)^β over the axes."""
    data = data_of(problem)
    rate = sum(
        max(typical(part.kappa[axis], problem) for part in data.parts)
        * (math.pi / (high - low)) ** data.beta[axis]
        for axis, (low, high) in enumerate(problem.domain)
    )
    return math.exp(min(max(-math.log(rate) / problem.alpha, -700), 700)) if rate > 0 else math.inf


def typical(kappa: Field, problem: Problem) -> float:
    """κ at the centre of the box at t_final/2, or 0 if it can't be evaluated without a grid."""
    if kappa.constant is not None:
        return kappa.constant
    if not kappa.is_function:
        return 0.0
    shape = (1,) * (len(problem.domain) + 1)
    middles = zip(
        (*AXIS_NAMES[: len(problem.domain)], "t"),
        (*problem.domain, (0, problem.t_final)),
        strict=True,
    )
    arguments = {name: np.full(shape, sum(ends) / 2) for name, ends in middles}
    try:
        value = float(kappa.call({**kappa.scalars, **arguments}, shape).ravel()[0])
    except InputError:
        return 0.0
    return value if math.isfinite(value) else 0.0


def find_breaks(problem: Problem) -> np.ndarray:
    """The sorted times inside (0, t_final) at which one of the problem's formulas jumps or bends.

    At most `MOST_BREAKS` + 1 are returned. Two breaks that happen to cancel, as in
    (t < 1) + (t >= 1), still count as one.
    """
    data = data_of(problem)
    box = {name: (low, high) for name, (low, high) in zip(AXIS_NAMES, problem.domain, strict=False)}
    everywhere = {
        *data.every("source", "kappa"),
        *data.reactions,
        *data.boundary.on_wall,
        *data.coefficients.values(),
    }
    fields = [(field, box) for field in everywhere]
    for (axis, side), face in data.boundary.on_faces:
        position = problem.domain[axis][side]
        fields.append((face, box | {AXIS_NAMES[axis]: (position, position)}))
    formulas = [
        (
            field.formula.tree,
            ranges | {name: (float(at), float(at)) for name, at in field.scalars.items()},
        )
        for field, ranges in fields
        if field.formula is not None and field.varies_in_time
    ]
    return break_times(formulas, problem.t_final)
