"""Jumps in a coordinate, placed as exact arithmetic would place them.

Each value carries a bound on its round-off, and two values within their bounds count as equal.
The bounds follow the values' own sizes, so no scale of units is special.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from blochtorrey.expression.derivative import PARTIALS
from blochtorrey.expression.tree import (
    COMPARISONS,
    COORDINATES,
    FUNCTIONS,
    OPERATIONS,
    STEPS,
    TESTS,
    Node,
)

_EPSILON = float(np.finfo(float).eps)
_UFUNCS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
_UFUNCS |= {"negative": np.negative, **FUNCTIONS}
_MAY_CANCEL = {"+", "-", "sin", "cos", "tan", "log", "log2", "log10", "arccos", "arccosh"}
_HAVE_POLES = {"tan", "gamma"}


class _Inexact(NamedTuple):
    value: Any
    error: Any


def jumps_with_coordinate(node: Node) -> bool:
    """Whether `node` jumps with a coordinate, so that round-off could misplace the jump.

    A jump that involves u doesn't count: it is left exactly as computed.
    """
    jumps = node.operation in STEPS or node.operation == "mod"
    return jumps and "u" not in node.names and not COORDINATES.isdisjoint(node.names)


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    """The value of `node`, with the two sides of a test taken as equal if within round-off."""
    with np.errstate(all="ignore"):
        return _bounded(node, values).value


def _bounded(node: Node, values: Mapping[str, Any]) -> _Inexact:
    """The value of `node`, with a first-order bound on its round-off error."""
    name = node.operation
    if node.name in COORDINATES:
        # A point is computed as x_min + i h, so it inherits the round-off of x_min.
        point, start = values[node.name], values.get(f"{node.name}_min", 0.0)
        return _zero_if_noise(point, 4 * _EPSILON * (np.abs(point) + abs(start)))
    if not node.operands:
        value = values[node.name] if node.name else node.number
        return _Inexact(value, _EPSILON * abs(value) if value % 1 > 0 else 0.0)
    operands = [_bounded(operand, values) for operand in node.operands]
    if jumps_with_coordinate(node):
        return _jump(name, *operands)
    plain = [operand.value for operand in operands]
    value = OPERATIONS[name](*plain)
    if name in STEPS or name in TESTS:
        return _Inexact(value, 0.0)
    if name == "where":
        return _Inexact(value, np.where(plain[0], operands[1].error, operands[2].error))
    error = _EPSILON * np.abs(value)
    for partial, operand in zip(PARTIALS[_UFUNCS[name]], operands, strict=True):
        if np.ndim(operand.error) or operand.error:
            error = error + np.abs(partial(value, *plain)) * operand.error
    # A bound to first order says nothing at a singularity.
    error = np.where(error < (1 if name in _HAVE_POLES else np.inf), error, 0.0)
    return _zero_if_noise(value, error) if name in _MAY_CANCEL else _Inexact(value, error)


def _zero_if_noise(value: Any, error: Any) -> _Inexact:
    is_noise = np.abs(value) <= error
    if not is_noise.any():
        return _Inexact(value, error)
    return _Inexact(np.where(is_noise, 0.0, value), np.where(is_noise, 0.0, error))


def _holds(sign: str, a: _Inexact, b: _Inexact) -> Any:
    """Whether the comparison `sign` holds, if values within their errors count as equal."""
    # Each side is moved by its own error, since the sides are often far smaller than the result.
    if sign in (">", ">="):
        sign, a, b = sign.replace(">", "<"), b, a
    if sign == "<":
        return a.value + a.error < b.value - b.error
    at_most = a.value - a.error <= b.value + b.error
    if sign == "<=":
        return at_most
    is_equal = at_most & _holds("<=", b, a)
    return is_equal if sign == "==" else np.logical_not(is_equal)


def _jump(name: str, a: _Inexact, b: _Inexact | None = None) -> _Inexact:
    """Applies the step or mod `name`. An argument within its error of a jump lies on it."""
    function = OPERATIONS[name]
    if name in ("floor", "ceil"):
        whole = np.rint(a.value)
        is_whole = np.abs(a.value - whole) <= a.error
        return _Inexact(np.where(is_whole, whole, function(a.value)), 0.0)
    if b is None:
        return _Inexact(function(_zero_if_noise(*a).value), 0.0)
    if name == "heaviside":
        return _Inexact(function(_zero_if_noise(*a).value, b.value), 0.0)
    if name in COMPARISONS:
        return _Inexact(_holds(name, a, b) * 1.0, 0.0)
    rest = function(a.value, b.value)
    error = a.error + np.abs(a.value / b.value) * b.error
    is_multiple = np.abs(a.value - np.rint(a.value / b.value) * b.value) <= error
    return _Inexact(np.where(is_multiple, 0.0, rest), np.where(is_multiple, 0.0, error))
