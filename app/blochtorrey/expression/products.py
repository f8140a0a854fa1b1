"""A formula as a sum of products, whose factors share no axis and so can be averaged apart."""

import functools
from dataclasses import dataclass

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.expression import intervals
from blochtorrey.expression.point_masses import located
from blochtorrey.expression.tree import DELTA, SPACE, Node, number, rewritten

_MOST_TERMS = 2000
_Terms = list[list[Node]]  # each a list of factors


@dataclass(frozen=True, eq=False)
class Product:
    """One term of the sum: factors that share no axis, times at most one delta per axis."""

    factors: tuple[Node, ...]
    masses: dict[str, Node]  # by axis, the position of a delta that multiplies them


def products_of(key: str, tree: Node) -> list[Product]:
    """The products that add up to the formula `tree`. `key` names it in errors."""
    return [_grouped_by_axis(factors) for factors in _terms(key, tree)]


def _is_constant_in_space(node: Node) -> bool:
    return SPACE.isdisjoint(node.names)


def _terms(key: str, node: Node) -> _Terms:
    """`node` expanded into a sum of terms, each given as the list of its factors."""
    name, operands = node.operation, node.operands
    if _is_constant_in_space(node):
        return [[node]]
    if name == "+":
        return _terms(key, operands[0]) + _terms(key, operands[1])
    if name == "-":
        return _terms(key, operands[0]) + _terms(key, Node("negative", operands[1]))
    if name == "negative":
        return [[number(-1), *factors] for factors in _terms(key, operands[0])]
    if name == "*":
        return _multiplied(key, *operands)
    if name == "/" and (node.has_delta or _is_constant_in_space(operands[1])):
        return _multiplied(key, operands[0], Node("/", number(1), operands[1]))
    if name == "and":
        return [[factor for test in operands for factor in _terms(key, test)[0]]]
    if name == "where" and (node.has_delta or not (operands[1].names | operands[2].names)):
        test, chosen, otherwise = operands
        if not node.has_delta:
            return [[otherwise], *_multiplied(key, test, Node("-", chosen, otherwise))]
        return _multiplied(key, test, chosen) + _multiplied(key, _opposite(test), otherwise)
    if name == "exp":  # a Gaussian is a product, and none of its factors can overflow
        exponents = [_product(factors) for factors in _terms(key, operands[0])]
        if len(exponents) > 1 and all(map(_is_never_positive, exponents)):
            return [[Node("exp", exponent) for exponent in exponents]]
    return [[node]]


def _opposite(test: Node) -> Node:
    return Node("==", test, number(0))


def _multiplied(key: str, a: Node, b: Node) -> _Terms:
    """The terms of a × b, with sums multiplied out only where that is safe or a delta needs it."""

    def side(node: Node, other: Node) -> _Terms:
        # Multiplied out by a function of space, a sum could give singular terms that cancel.
        terms = _terms(key, node)
        return (
            terms if len(terms) == 1 or node.has_delta or _is_constant_in_space(other) else [[node]]
        )

    left, right = side(a, b), side(b, a)
    if len(left) * len(right) > _MOST_TERMS and a.has_delta and b.has_delta:
        raise InputError(f"the formula for {key} has over {_MOST_TERMS} point masses")
    return [first + second for first in left for second in right]


def _is_never_positive(node: Node) -> bool:
    zero, top = np.float64(0), np.float64(np.inf)
    ranges = {name: (-top if name in SPACE else zero, top) for name in node.names}
    with np.errstate(all="ignore"):
        return bool(intervals.enclose(node, ranges)[1] <= 0)


def _product(factors: list[Node]) -> Node:
    if len(factors) == 1:
        return factors[0]
    half = len(factors) // 2
    return Node("*", _product(factors[:half]), _product(factors[half:]))


def _grouped_by_axis(factors: list[Node]) -> Product:
    """One term as a `Product`, its factors evaluated at the deltas and merged by shared axis."""
    deltas = [located(factor) for factor in factors if factor.operation == DELTA]
    masses = {name: position for name, position, _ in deltas}
    at_masses = functools.partial(rewritten, replace=lambda node: masses.get(node.name))
    plain = [at_masses(factor) for factor in factors if factor.operation != DELTA]
    groups: list[Node] = []
    for factor in plain + [mass for *_, mass in deltas]:
        coupled = [group for group in groups if group.names & factor.names & SPACE]
        groups = [group for group in groups if group not in coupled] + [
            _product([*coupled, factor])
        ]
    return Product(tuple(groups), masses)
