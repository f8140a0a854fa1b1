"""A problem's κ and T₂ as single numbers, for judging scales and for free diffusion."""

import numpy as np

from blochtorrey.model.arrays.kinds import values_of
from blochtorrey.model.fields import Field
from blochtorrey.model.problem import Problem, terms_of
from blochtorrey.model.time_scales import typical


def typical_kappas(problem: Problem) -> list[float]:
    """One for each axis, or 0 where none can be had."""
    return [_typical_value(kappa, problem) for kappa in terms_of(problem).kappa]


def typical_t2(problem: Problem) -> float:
    """Infinite where there is no relaxation, or no value can be had."""
    t2 = terms_of(problem).t2
    return np.inf if t2 is None else _typical_value(t2, problem) or np.inf


def _typical_value(field: Field, problem: Problem) -> float:
    """An array's median, or else the value in the middle of the box."""
    if field.array is None:
        return max(typical(field, problem), 0.0)
    values = values_of(field.array)
    values = values[np.isfinite(values) & (values > 0)]
    return float(np.median(values)) if values.size else 0.0
