"""Formulas: parsed, checked against fixed tables, and evaluated by NumPy. Never run as code."""

import functools
import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any

from blochtorrey.expression import round_off
from blochtorrey.expression.parsing import parse
from blochtorrey.expression.point_masses import check_deltas, without_masses
from blochtorrey.expression.products import Product, products_of
from blochtorrey.expression.tree import OPERATIONS, Node

Values = Mapping[str, Any]
Evaluator = Callable[[Values], Any]


class Formula:
    """The formula `text` for the key `key`, which may use `names`, pi and e.

    In `tree`, and in a call, a plain function stands in for each Dirac delta. `products` lists the
    deltas with their positions, so that their mass can be distributed over a grid's points. If a
    `part` is given, the formula is just what that takes of the text's tree.
    """

    def __init__(
        self,
        key: str,
        text: str,
        names: Collection[str],
        part: Callable[[Node], Node] = lambda tree: tree,
    ) -> None:
        self._key, self._written, self.names = key, part(parse(key, text, names)), names
        self.text, self.part = text, part
        check_deltas(key, self._written)
        self.has_masses, self.tree = self._written.has_delta, without_masses(self._written)
        self._evaluate = evaluator(self.tree)

    def __call__(self, values: Values) -> Any:
        """The formula's value, given the `values` of its names.

        For an axis that doesn't start at 0, `values` also holds `x_min` or the like, which enters
        the bound on round-off.
        """
        return self._evaluate(values)

    @functools.cached_property
    def products(self) -> list[Product]:
        """The formula as a sum of products, whose factors share no axis."""
        return products_of(self._key, self._written)


def evaluator(node: Node) -> Evaluator:
    """The function that gives the value of `node` from the values of its names."""
    if node.operation == "number":
        return lambda values: node.number
    if node.operation == "name":
        return operator.itemgetter(node.name)
    if round_off.jumps_with_coordinate(node):
        return functools.partial(round_off.evaluate, node)
    function, operands = OPERATIONS[node.operation], list(map(evaluator, node.operands))
    return lambda values: function(*[operand(values) for operand in operands])
