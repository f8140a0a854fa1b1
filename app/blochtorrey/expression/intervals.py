"""Interval arithmetic: bounds on a formula's values over many boxes at once.

The bounds hold for the values as NumPy computes them. They are not always tight, and they ignore
the points of a box where the formula is undefined. Call these with NumPy's warnings turned off.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from blochtorrey.expression.tree import OPERATIONS, Node

Range = tuple[Any, Any]  # low and high; the same object twice stands for one known value

_INCREASING = (
    "arcsin arctan sinh tanh arcsinh arccosh arctanh exp expm1 log log1p log2 log10 sqrt cbrt"
)
_INCREASING += " erf sign floor ceil + minimum maximum and or"
_DECREASING = "negative arccos erfc erfcx"
_DOMAINS = {
    **dict.fromkeys(("log", "log2", "log10", "sqrt"), (0, np.inf)),
    **dict.fromkeys(("arcsin", "arccos", "arctanh"), (-1, 1)),
    "log1p": (-1, np.inf),
    "arccosh": (1, np.inf),
}
_GAMMA_IS_LEAST_AT = 1.4616321449683623


def enclose(node: Node, ranges: Mapping[str, Range]) -> Range:
    """Bounds on `node`, given bounds on its names."""
    if not node.operands:
        return ranges[node.name] if node.name else (node.number, node.number)
    return apply(node.operation, [enclose(operand, ranges) for operand in node.operands])


def apply(operation: str, operands: Sequence[Range]) -> Range:
    """Bounds on the result of one operation, given bounds on its operands."""
    if all(low is high for low, high in operands):
        value = OPERATIONS[operation](*[low for low, _ in operands])
        return value, value
    return _RULES[operation](*operands)


def _increasing(name: str, *operands: Range) -> Range:
    lows, highs = zip(*operands, strict=True)
    if name in _DOMAINS:
        least, most = _DOMAINS[name]
        lows, highs = (np.maximum(lows[0], least),), (np.minimum(highs[0], most),)
    return OPERATIONS[name](*lows), OPERATIONS[name](*highs)


def _decreasing(name: str, a: Range) -> Range:
    high, low = _increasing(name, a)
    return low, high


def _corners(name: str, a: Range, b: Range) -> Range:
    """Bounds on an operation that is monotonic in each operand. 0 × ∞ is ignored."""
    ends_a, ends_b = (ends[:1] if ends[0] is ends[1] else ends for ends in (a, b))
    values = [OPERATIONS[name](p, q) for p in ends_a for q in ends_b]
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _unbounded_where(is_singular: Any, a: Range) -> Range:
    if not np.any(is_singular):
        return a
    return np.where(is_singular, -np.inf, a[0]), np.where(is_singular, np.inf, a[1])


def _abs(a: Range) -> Range:
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])


def _divide(a: Range, b: Range) -> Range:
    return _unbounded_where((b[0] < 0) & (b[1] >= 0), _corners("/", a, b))


def _power(a: Range, b: Range) -> Range:
    if b[0] is b[1] and b[0] % 2 == 0:
        return _corners("^", _abs(a), b)
    if b[0] is b[1] and b[0] % 2 == 1:
        return _unbounded_where((b[0] < 0) & (a[0] < 0) & (a[1] >= 0), _corners("^", a, b))
    # A negative base has values at whole exponents, as in (-1)^floor(t).
    is_whole = (b[0] == b[1]) & (b[0] % 1 == 0)
    base = np.where(is_whole & (a[1] < 0), a[0], np.maximum(a[0], 0.0)), a[1]
    may_alternate = (a[0] < 0) & (np.floor(b[1]) >= b[0]) & ~(is_whole & (a[1] < 0))
    return _unbounded_where(may_alternate, _corners("^", base, b))


def _contains(a: Range, phase: float, period: float) -> Any:
    """Whether the interval `a` contains phase + k × period for some integer k."""
    return np.floor((a[1] - phase) / period) >= (a[0] - phase) / period


def _sinusoid(function: Callable[[Any], Any], crest: float, a: Range) -> Range:
    """Bounds on sin or cos over `a`, where `crest` is the position of one maximum."""
    first, last = function(a[0]), function(a[1])
    return (
        np.where(_contains(a, crest + np.pi, 2 * np.pi), -1.0, np.minimum(first, last)),
        np.where(_contains(a, crest, 2 * np.pi), 1.0, np.maximum(first, last)),
    )


def _gamma(a: Range) -> Range:
    least = np.clip(_GAMMA_IS_LEAST_AT, *a)
    low, first, last = map(OPERATIONS["gamma"], (least, *a))
    return _unbounded_where(a[0] < 0, (low, np.maximum(first, last)))


def _mittag_leffler(a: Range, z: Range) -> Range:
    """It increases with z if a ≤ 1. No bounds are known for a range of orders."""
    low, high = (OPERATIONS["mittag_leffler"](a[0], end) for end in z)
    return _unbounded_where((a[0] != a[1]) | (a[1] > 1) | np.isnan(low + high), (low, high))


def _arctan2(y: Range, x: Range) -> Range:
    low, high = _corners("arctan2", y, x)
    meets_cut = (x[0] <= 0) & (y[0] <= 0) & (y[1] >= 0)
    return np.where(meets_cut, -np.pi, low), np.where(meets_cut, np.pi, high)


def _mod(a: Range, b: Range) -> Range:
    first, last = _increasing("floor", _divide(a, b))
    low, high = _subtract(a, _corners("*", (first, first), b))
    least, most = np.minimum(b[0], 0.0), np.maximum(b[1], 0.0)
    return np.where(first == last, low, least), np.where(first == last, high, most)


def _subtract(a: Range, b: Range) -> Range:
    return a[0] - b[1], a[1] - b[0]


def _below(name: str, a: Range, b: Range) -> Range:
    return OPERATIONS[name](a[1], b[0]), OPERATIONS[name](a[0], b[1])


def _equal(a: Range, b: Range) -> Range:
    return _increasing("and", _below("<=", a, b), _below("<=", b, a))


def _where(test: Range, a: Range, b: Range) -> Range:
    low = np.where(test[0], a[0], np.where(test[1], np.fmin(a[0], b[0]), b[0]))
    return low, np.where(test[0], a[1], np.where(test[1], np.fmax(a[1], b[1]), b[1]))


def _heaviside(a: Range, at_zero: Range) -> Range:
    zero, one = (0.0, 0.0), (1.0, 1.0)
    return _where(_below("<", a, zero), zero, _where(_below("<", zero, a), one, at_zero))


_RULES: dict[str, Callable[..., Range]] = {
    **{name: functools.partial(_increasing, name) for name in _INCREASING.split()},
    **{name: functools.partial(_decreasing, name) for name in _DECREASING.split()},
    "-": _subtract,
    "*": functools.partial(_corners, "*"),
    "/": _divide,
    "^": _power,
    "<": functools.partial(_below, "<"),
    "<=": functools.partial(_below, "<="),
    ">": lambda a, b: _below("<", b, a),
    ">=": lambda a, b: _below("<=", b, a),
    "==": _equal,
    "!=": lambda a, b: _subtract((1.0, 1.0), _equal(a, b)),
    "abs": _abs,
    "cosh": lambda a: _increasing("cosh", _abs(a)),
    "hypot": lambda a, b: _increasing("hypot", _abs(a), _abs(b)),
    "sin": functools.partial(_sinusoid, np.sin, np.pi / 2),
    "cos": functools.partial(_sinusoid, np.cos, 0.0),
    "tan": lambda a: _unbounded_where(_contains(a, np.pi / 2, np.pi), _increasing("tan", a)),
    "arctan2": _arctan2,
    "gamma": _gamma,
    "mittag_leffler": _mittag_leffler,
    "mod": _mod,
    "heaviside": _heaviside,
    "where": _where,
}
