"""A region's formula or callable, which is true inside and false outside."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.errors import InputError
from blochtorrey.expression.formula import evaluator
from blochtorrey.expression.parsing import parse
from blochtorrey.expression.tree import OPERATIONS, Node, number, rewritten
from blochtorrey.model.arrays.kinds import names_array_file
from blochtorrey.model.fields import Field

_EXAMPLE = 'such as "x^2 + y^2 < 1"'


class RegionCondition:
    """`data` as a test of points in the box `domain`. A formula may use the `scalars`."""

    def __init__(
        self, data: Any, domain: Sequence[tuple[float, float]], scalars: Mapping[str, float]
    ) -> None:
        self._names = AXIS_NAMES[: len(domain)]
        self._constants = {name: np.float64(size) for name, size in scalars.items() if name != "t"}
        self._tree: Node | None = None
        if callable(data):
            self._field = Field("region", data, self._names, {})
        else:
            self._tree = _tree_of(data, self._names, list(self._constants))
        for name, (low, _) in zip(self._names, domain, strict=True):
            self._constants[f"{name}_min"] = np.float64(low)
        # A trial at unremarkable points finds most faults now, and on every rank.
        shares = (np.arange(16) + 0.618034) / 16
        self(np.ix_(*[low + shares * (high - low) for low, high in domain]))

    def __call__(self, coordinates: Sequence[np.ndarray], may_tie: bool = True) -> np.ndarray:
        """Whether each point is inside.

        With `may_tie`, the sides of a comparison count as equal if they differ only by round-off.
        That treats all the points on the wall alike, and takes ten times as long.
        """
        points = np.broadcast(*coordinates)
        if not points.size:
            return np.zeros(points.shape, bool)
        named: dict[str, Any] = dict(zip(self._names, coordinates, strict=True))
        if self._tree is None:  # a callable may stack its arguments, or write to them
            full = {name: np.full(points.shape, at) for name, at in named.items()}
            values = self._field.call(full, points.shape)
        else:
            named |= self._constants
            with np.errstate(all="ignore"):
                values = evaluator(self._tree)(named) if may_tie else _plainly(self._tree, named)
        inside = values == 1
        if np.count_nonzero(values != 0) != np.count_nonzero(inside):
            raise InputError(
                "region must be true or false (1 or 0) at each point, but gives "
                f"{np.extract(values != inside, values)[0]:g}; write a comparison, {_EXAMPLE}, "
                "and join several with 'and' or 'or' (& or | in a callable)"
            )
        return inside if inside.shape == points.shape else np.broadcast_to(inside, points.shape)


def not_a_region(data: Any) -> InputError:
    return InputError(
        f"region must be a condition on the coordinates, {_EXAMPLE}, a callable or an array of "
        f"labels, not {reprlib.repr(data)}; leave it out to use the whole box"
    )


def _tree_of(text: str, axes: Sequence[str], scalars: Sequence[str]) -> Node:
    if names_array_file(text):
        raise InputError(
            f'region is a file\'s name; in a problem file write {{ file = "{text}" }}, and in '
            "Python give the array"
        )
    tree = parse("region", text, [*axes, *scalars])
    if tree.has_delta:
        raise InputError("the formula for region can't use delta, which has no inside")
    if tree.names.isdisjoint(axes):
        raise not_a_region(text)
    return rewritten(tree, _without_halves)


def _without_halves(node: Node) -> Node | None:
    """Makes heaviside 0 instead of 1/2 at its jump, so that the wall itself counts as outside."""
    if node.operation != "heaviside" or node.operands[1].number != 0.5:
        return None
    return Node("heaviside", rewritten(node.operands[0], _without_halves), number(0))


def _plainly(node: Node, values: Mapping[str, Any]) -> Any:
    """Evaluates a formula with no allowance for round-off."""
    if not node.operands:
        return values[node.name] if node.name else node.number
    return OPERATIONS[node.operation](*[_plainly(operand, values) for operand in node.operands])
