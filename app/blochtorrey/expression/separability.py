"""Whether a formula separates in t and x, by its structure."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from blochtorrey.expression.formula import evaluator
from blochtorrey.expression.tree import OPERATIONS, SPACE, Node

_MOST_TERMS = 64
_SPACE_AND_U = SPACE | {"u"}


class _NotSeparable(Exception):
    pass


def profiles_in_time(
    tree: Node, times: np.ndarray, constants: Mapping[str, Any]
) -> np.ndarray | None:
    """Columns p_k(`times`) such that the formula is Σ p_k(t) f_k(x), for some functions f_k.

    It is None if the formula's structure shows no such sum.
    """
    try:
        with np.errstate(all="ignore"):
            profiles = _profiles(tree, {**constants, "t": times[:, None]})
    except _NotSeparable:
        return None
    return profiles if np.isfinite(profiles).all() else None


def _profiles(node: Node, values: Mapping[str, Any]) -> np.ndarray:
    """Columns p_k(t) such that `node` is Σ p_k(t) f_k(x), or else raises `_NotSeparable`."""
    if "t" not in node.names:
        return np.ones_like(values["t"])
    if node.names.isdisjoint(_SPACE_AND_U):
        return evaluator(node)(values) * np.ones_like(values["t"])
    if node.operation in ("exp", "sin", "cos"):
        angle = _time_summand(node.operands[0], values)
        if node.operation == "exp":
            return np.exp(angle - angle.max())
        return np.hstack([np.sin(angle), np.cos(angle)])
    parts = [_profiles(operand, values) for operand in node.operands]
    match node.operation, parts:
        case ("+" | "-" | "negative", _):
            return np.hstack(parts)
        case ("*" | "and", _):
            return functools.reduce(_products, parts)
        case ("/", [top, bottom]) if bottom.shape[1] == 1:
            return top / bottom
        case ("^", [base, _]) if not node.operands[1].names:
            return _power(base, float(evaluator(node.operands[1])(values)))
        case ("where", [test, yes, no]):
            return np.hstack([no, _products(test, np.hstack([yes, no]))])
    raise _NotSeparable


def _time_summand(node: Node, values: Mapping[str, Any]) -> np.ndarray:
    """The summand a(t) of a `node` that is a(t) + b(x), or else raises `_NotSeparable`."""
    if "t" not in node.names:
        return np.zeros_like(values["t"])
    if node.names.isdisjoint(_SPACE_AND_U):
        return _profiles(node, values)
    is_number = [operand.names.isdisjoint(_SPACE_AND_U | {"t"}) for operand in node.operands]
    is_scaled = any(is_number) if node.operation == "*" else node.operation == "/" and is_number[1]
    if node.operation not in ("+", "-", "negative") and not is_scaled:
        raise _NotSeparable
    parts = (
        evaluator(operand)(values) if is_scaled and is_factor else _time_summand(operand, values)
        for operand, is_factor in zip(node.operands, is_number, strict=True)
    )
    return OPERATIONS[node.operation](*parts)


def _products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The product of each column of `a` with each column of `b`."""
    if a.shape[1] * b.shape[1] > _MOST_TERMS:
        raise _NotSeparable
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)


def _power(base: np.ndarray, exponent: float) -> np.ndarray:
    if base.shape[1] == 1 and (exponent.is_integer() or (base >= 0).all()):
        return base**exponent
    if exponent in (1, 2, 3, 4):
        return functools.reduce(_products, [base] * int(exponent))
    raise _NotSeparable
