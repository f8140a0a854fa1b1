"""A function of u as offset + slope × u, where a formula's structure or a callable shows that."""

from collections.abc import Callable
from typing import Any

import numpy as np

from blochtorrey.expression.tree import Node, number

_Parts = tuple[Node | None, Node | None]  # None stands for 0


class NotAffine(Exception):
    """A function does something to u besides adding to it and scaling it."""


def affine_parts(node: Node) -> tuple[Node, Node]:
    """The offset and the slope of a formula, neither of which holds u. Raises NotAffine."""
    offset, slope = _parts(node)
    return offset or number(0), slope or number(0)


def _parts(node: Node) -> _Parts:
    if "u" not in node.names:
        return None if node.operation == "number" and node.number == 0 else node, None
    holds_u, operands = ["u" in each.names for each in node.operands], node.operands

    def each_part(make: Callable[..., Node], *nodes: Node) -> _Parts:
        offset, slope = (
            make(*(part or number(0) for part in parts)) if any(parts) else None
            for parts in zip(*map(_parts, nodes), strict=True)
        )
        return offset, slope

    match node.operation, holds_u:
        case ("name", _):
            return None, number(1)
        case ("+" | "-" | "negative", _):
            return each_part(lambda *parts: Node(node.operation, *parts), *operands)
        case ("*" | "/", [True, False]):
            return each_part(lambda part: Node(node.operation, part, operands[1]), operands[0])
        case ("*", [False, True]):
            return each_part(lambda part: Node("*", operands[0], part), operands[1])
        case ("where", [False, _, _]):
            return each_part(lambda *parts: Node("where", operands[0], *parts), *operands[1:])
    raise NotAffine


def traced_parts(function: Callable[[Any], Any]) -> tuple[Any, Any]:
    """The offset and the slope of a `function` of u, which is called once. Raises NotAffine."""
    try:
        return _split(function(_Affine(0.0, 1.0)))
    except Exception:  # whatever it does with a real array, it doesn't do it with this one
        raise NotAffine from None


class _Affine(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands for offset + slope × u, and allows only what keeps that form."""

    def __init__(self, offset: Any, slope: Any) -> None:
        self.offset, self.slope = offset, slope

    def __array__(self, *args: Any, **kwargs: Any) -> np.ndarray:
        raise NotAffine

    def __bool__(self) -> bool:
        raise NotAffine

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        holds_u = [isinstance(each, _Affine) for each in inputs]
        if method != "__call__" or kwargs:
            raise NotAffine
        if ufunc in (np.add, np.subtract, np.negative, np.positive):
            return _Affine(*map(ufunc, *map(_split, inputs)))
        if ufunc is np.multiply and holds_u == [False, True]:
            return self * inputs[0]
        if ufunc in (np.multiply, np.divide) and holds_u == [True, False]:
            is_zero = np.ndim(self.offset) == 0 and self.offset == 0
            offset = 0.0 if is_zero else ufunc(self.offset, inputs[1])
            return _Affine(offset, ufunc(self.slope, inputs[1]))
        raise NotAffine

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is not np.where or isinstance(args[0], _Affine):
            raise NotAffine
        pairs = zip(*map(_split, args[1:]), strict=True)
        return _Affine(*(np.where(args[0], *pair) for pair in pairs))


def _split(item: Any) -> tuple[Any, Any]:
    return (item.offset, item.slope) if isinstance(item, _Affine) else (item, 0.0)
