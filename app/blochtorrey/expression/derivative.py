"""The pointwise derivative of a user's function of u: by dual numbers, else by differences."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from blochtorrey.expression.mittag_leffler import mittag_leffler, mittag_leffler_slope

_TWO_OVER_ROOT_PI = 2 / np.sqrt(np.pi)


def _ratio(a: Any, b: Any) -> Any:
    """a / b, and 0 where b is 0, so that one singular term doesn't hide the others' slopes."""
    return np.where(b == 0, 0.0, a / b)


# For each argument of a function, its partial derivative given the result and the arguments.
PARTIALS: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda f, a, b: 1.0, lambda f, a, b: 1.0),
    np.subtract: (lambda f, a, b: 1.0, lambda f, a, b: -1.0),
    np.multiply: (lambda f, a, b: b, lambda f, a, b: a),
    np.divide: (lambda f, a, b: 1 / b, lambda f, a, b: -f / b),
    np.power: (lambda f, a, b: b * a ** (b - 1), lambda f, a, b: f * np.log(a)),
    np.minimum: (lambda f, a, b: a <= b, lambda f, a, b: a > b),
    np.maximum: (lambda f, a, b: a >= b, lambda f, a, b: a < b),
    np.mod: (lambda f, a, b: 1.0, lambda f, a, b: -np.floor_divide(a, b)),
    np.heaviside: (lambda f, a, b: 0.0, lambda f, a, b: a == 0),
    np.hypot: (lambda f, a, b: _ratio(a, f), lambda f, a, b: _ratio(b, f)),
    np.arctan2: (
        lambda f, a, b: _ratio(b, a * a + b * b),
        lambda f, a, b: _ratio(-a, a * a + b * b),
    ),
    np.negative: (lambda f, a: -1.0,),
    np.positive: (lambda f, a: 1.0,),
    np.absolute: (lambda f, a: np.sign(a),),
    np.square: (lambda f, a: 2 * a,),
    np.sqrt: (lambda f, a: 0.5 / f,),
    np.cbrt: (lambda f, a: _ratio(f, 3 * a),),
    np.exp: (lambda f, a: f,),
    np.expm1: (lambda f, a: f + 1,),
    np.log: (lambda f, a: 1 / a,),
    np.log1p: (lambda f, a: 1 / (1 + a),),
    np.log2: (lambda f, a: 1 / (a * np.log(2)),),
    np.log10: (lambda f, a: 1 / (a * np.log(10)),),
    np.sin: (lambda f, a: np.cos(a),),
    np.cos: (lambda f, a: -np.sin(a),),
    np.tan: (lambda f, a: 1 + f * f,),
    np.arcsin: (lambda f, a: 1 / np.sqrt(1 - a * a),),
    np.arccos: (lambda f, a: -1 / np.sqrt(1 - a * a),),
    np.arctan: (lambda f, a: 1 / (1 + a * a),),
    np.sinh: (lambda f, a: np.cosh(a),),
    np.cosh: (lambda f, a: np.sinh(a),),
    np.tanh: (lambda f, a: 1 - f * f,),
    np.arcsinh: (lambda f, a: 1 / np.hypot(1, a),),
    np.arccosh: (lambda f, a: 1 / np.sqrt(a * a - 1),),
    np.arctanh: (lambda f, a: 1 / (1 - a * a),),
    special.erf: (lambda f, a: _TWO_OVER_ROOT_PI * np.exp(-a * a),),
    special.erfc: (lambda f, a: -_TWO_OVER_ROOT_PI * np.exp(-a * a),),
    special.erfcx: (lambda f, a: 2 * a * f - _TWO_OVER_ROOT_PI,),
    mittag_leffler: (lambda f, a, z: 0.0, lambda f, a, z: mittag_leffler_slope(a, z)),
    special.gamma: (lambda f, a: f * special.digamma(a),),
}
_STEPWISE = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}
_STEPWISE |= {np.sign, np.floor, np.ceil}  # type: ignore[arg-type]


class _Dual(np.lib.mixins.NDArrayOperatorsMixin):
    """Dual numbers: arrays of values with their derivatives, for forward-mode differentiation.

    An operation that it can't differentiate raises TypeError.
    """

    def __init__(self, value: Any, slope: Any) -> None:
        self.value, self.slope = value, slope

    def __array__(self, *args: Any, **kwargs: Any) -> np.ndarray:
        raise TypeError("a plain array would lose the slope")

    def __bool__(self) -> bool:
        raise TypeError("an array has no single truth value")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        if method != "__call__" or kwargs or not (ufunc in PARTIALS or ufunc in _STEPWISE):
            return NotImplemented
        values = [_split(item)[0] for item in inputs]
        result = ufunc(*values)
        if ufunc in _STEPWISE:
            return result
        pairs = zip(PARTIALS[ufunc], inputs, strict=True)
        terms = (_times(d(result, *values), x.slope) for d, x in pairs if isinstance(x, _Dual))
        return _Dual(result, functools.reduce(operator.add, terms))

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is not np.where or len(args) != 3:
            return NotImplemented
        (test, _), (a, a_slope), (b, b_slope) = map(_split, args)
        return _Dual(np.where(test, a, b), np.where(test, a_slope, b_slope))


def _times(partial: Any, slope: Any) -> Any:
    """`partial` × `slope`. Most factors are the number 1, which needs no pass over an array."""
    if isinstance(partial, float) and partial == 1:
        return slope
    if isinstance(slope, float) and slope == 1:
        return np.asarray(partial, dtype=float)
    return partial * slope


def _split(item: Any) -> tuple[Any, Any]:
    return (item.value, item.slope) if isinstance(item, _Dual) else (item, 0.0)


def derivative(function: Callable[[Any], Any], u: np.ndarray) -> np.ndarray:
    """d function / du at `u`. Where that isn't finite, as for sqrt(u) at 0, it counts as 0."""
    with np.errstate(all="ignore"):
        try:
            slope = np.asarray(_split(function(_Dual(u, 1.0)))[1], dtype=float)
        except Exception:  # the user's code does something that needs a real array
            step = 6e-6 * (np.abs(u) + (np.abs(u).max(initial=0) or 1.0))
            slope = (function(u + step) - function(u - step)) / (2 * step)
    is_finite = np.isfinite(slope)
    return np.broadcast_to(slope if is_finite.all() else np.where(is_finite, slope, 0.0), u.shape)
