"""Formulas: parsed, checked against fixed tables, and evaluated by NumPy. Never run as code."""

import functools
import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from blochtorrey.model import round_off
from blochtorrey.model.checks import AXIS_NAMES
from blochtorrey.model.parsing import parse
from blochtorrey.model.patch import Patch
from blochtorrey.model.point_masses import require_meaning, without_masses
from blochtorrey.model.products import Product, products_of
from blochtorrey.model.tree import OPERATIONS, Node

Values = Mapping[str, Any]
Evaluator = Callable[[Values], Any]
Averages = Mapping[Node | None, np.ndarray]  # of factors; None stands for a whole callable


class Formula:
    """The formula `text` for the key `key`, which may use `names`, pi and e.

    `tree`, and a call, have a plain stand-in for each delta. `on_patch` gives it its mass.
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

    def on_patch(self, patch: Patch, values: Values, averages: Averages) -> np.ndarray:
        """The sum of `products`, with `averages` in place of some factors."""
        total = np.zeros(())
        for product in self.products:
            term = np.ones(())
            for factor in sorted(product.factors, key=lambda node: len(node.names)):
                at_points = functools.partial(evaluator(factor), values)
                term = term * averaged_or(averages.get(factor), at_points)
            for name, position in product.masses.items():
                axis, shape = AXIS_NAMES.index(name), np.shape(values[name])
                places = np.ravel(evaluator(position)(values))
                density = patch.hats[axis].at(places, patch.box[axis]).reshape(-1, *shape[1:])
                term = np.where(density == 0, 0.0, term * density)
            total = total + term
        return total


def averaged_or(average: np.ndarray | None, at_points: Callable[[], Any]) -> Any:
    """The values at the points stand in wherever there is no finite average."""
    if average is None:
        return at_points()
    is_finite = np.isfinite(average)
    return average if is_finite.all() else np.where(is_finite, average, at_points())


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
