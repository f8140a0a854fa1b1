"""Formulas: parsed, checked against fixed tables, and evaluated by NumPy. Never run as code."""

import functools
import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any

from blochtorrey.expression import round_off
from blochtorrey.expression.parsing import parse
from blochtorrey.expression.point_masses import require_meaning, without_masses
from blochtorrey.expression.products import Product, products_of
from blochtorrey.expression.tree import OPERATIONS, Node

Values = Mapping[str, Any]
Evaluator = Callable[[Values], Any]


class Formula:
    """The formula `text` for the key `key`, which may use `names`, pi and e.

    In `tree`, and in a call, a plain function stands in for each delta. `products` lists the deltas
    with their positions, so that a grid can share out their mass.
    """

    def __init__(self, key: str, text: str, names: Collection[str]) -> None:
        self._key, self._written, self.names = key, parse(key, text, names), names
        require_meaning(key, self._written)
        self.has_masses, self.tree = self._written.has_delta, without_masses(self._written)
        self._evaluate = evaluator(self.tree)

    def __call__(self, values: Values) -> Any:
        """`values` holds the names, and where an axis doesn't start at 0, `x_min` or the like."""
        return self._evaluate(values)

    @functools.cached_property
    def products(self) -> list[Product]:
        return products_of(self._key, self._written)


def evaluator(node: Node) -> Evaluator:
    """The function that gives the value of `node` from the values of its names."""
    if node.operation == "number":
        return lambda values: node.number
    if node.operation == "name":
        return operator.itemgetter(node.name)
    if round_off.is_at_risk(node):
        return functools.partial(round_off.evaluate, node)
    function, parts = OPERATIONS[node.operation], list(map(evaluator, node.operands))
    return lambda values: function(*[part(values) for part in parts])
