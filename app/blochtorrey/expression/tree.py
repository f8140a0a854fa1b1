"""The tree of a parsed formula, and the operations that its nodes may hold."""

import functools
import operator
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
from scipy import special

from blochtorrey.expression.mittag_leffler import mittag_leffler

SPACE = frozenset("xyz")
COORDINATES = SPACE | {"t"}
DELTA = "delta"  # has no values, so it is not among the operations

_NUMPY_NAMES = (
    "sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh arcsinh arccosh arctanh exp expm1 "
    "log log1p log2 log10 sqrt cbrt abs sign floor ceil hypot minimum maximum mod heaviside where"
)
FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in _NUMPY_NAMES.split()},
    **{name: getattr(special, name) for name in ("gamma", "erf", "erfc", "erfcx")},
    "mittag_leffler": mittag_leffler,
}
COMPARISONS: dict[str, Any] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
CONNECTIVES: dict[str, Any] = {"and": np.logical_and, "or": np.logical_or}
TESTS = frozenset({*COMPARISONS, *CONNECTIVES})
STEPS = frozenset({*COMPARISONS, "sign", "heaviside", "floor", "ceil"})  # constant between jumps


def _power(base: Any, exponent: Any) -> Any:
    # NumPy's general power is many times slower than two multiplications.
    if isinstance(exponent, float) and exponent == 3:
        return base * base * base
    return base**exponent


def _truth(test: Callable[..., Any], *operands: Any) -> Any:
    """Truth is 1.0 or 0.0, so that it can be added, negated and multiplied like any number."""
    return functools.reduce(test, operands) * 1.0


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": _power,
    "negative": operator.neg,
    **{name: functools.partial(_truth, test) for name, test in (COMPARISONS | CONNECTIVES).items()},
    **FUNCTIONS,
}


class Node:
    """A node of a formula: `DELTA` or one of `OPERATIONS` with operands, or a "number" or "name".

    The operands of "and" and "or", and the first of "where", are always `TESTS`.
    """

    def __init__(self, operation: str, *operands: "Node", number: float = 0, name: str = ""):
        self.operation, self.operands = operation, operands
        self.number, self.name = np.float64(number), name
        self.names: frozenset[str] = frozenset([name] if name else []).union(
            *(operand.names for operand in operands)
        )
        self.has_delta: bool = operation == DELTA or any(part.has_delta for part in operands)
        self.size: int = 1 + sum(operand.size for operand in operands)
        self.depth: int = 1 + max((operand.depth for operand in operands), default=0)

    def walk(self) -> Iterator["Node"]:
        """This node and all that lie below it."""
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            waiting += node.operands


def number(value: float) -> Node:
    return Node("number", number=value)


def rewritten(node: Node, replace: Callable[[Node], Node | None]) -> Node:
    """A copy of the tree in which each node is replaced by `replace(node)`, unless that is None.

    It works from the root down, and doesn't descend into a replacement.
    """
    if (other := replace(node)) is not None:
        return other
    operands = [rewritten(operand, replace) for operand in node.operands]
    return Node(node.operation, *operands) if operands else node


def has_point_test(tree: Node, coordinates: Collection[str]) -> bool:
    """Whether the formula has a test such as x == 0.7, which singles out a set of measure zero.

    Only the given `coordinates` count, and not under a step function, as in floor(x) == 1.
    """

    def varies_continuously(node: Node) -> bool:
        is_stepped = node.operation in STEPS or node.operation in TESTS
        return node.name in coordinates or (
            not is_stepped and any(map(varies_continuously, node.operands))
        )

    tests = (node for node in tree.walk() if node.operation in ("==", "!="))
    return any(varies_continuously(side) for test in tests for side in test.operands)
