"""Dirac deltas in a formula: where delta(x - a) is allowed, and the position and mass of each."""

from blochtorrey.errors import InputError
from blochtorrey.expression.tree import DELTA, SPACE, Node, number, rewritten

_KEYS_WITH_MASSES = ("initial", "source")
_ONE_AXIS = "its argument must be linear in one of x, y and z, as in delta(2*x - 1)"


def check_deltas(key: str, tree: Node) -> None:
    """Raises an InputError unless `key` may hold deltas and the formula is linear in each."""
    if tree.has_delta and _kind_of(key) not in _KEYS_WITH_MASSES:
        raise InputError(f"the formula for {key} uses delta, which only initial and source may use")
    _axes_with_mass(key, tree)


def _kind_of(key: str) -> str:
    """A compartment's own data have keys such as "source of axon"."""
    return key.partition(" of ")[0]


def without_masses(tree: Node) -> Node:
    """The formula with an ordinary, positive function in place of each delta.

    It uses the same names and jumps at the same times, so its structure can be analysed instead.
    """

    def stand_in(node: Node) -> Node | None:
        if node.operation != DELTA:
            return None
        positive = Node("+", number(2), Node("arctan", _at_origin(*node.operands)))
        # Like a moving delta, the arctan of its argument is no sum of products in t and x.
        return Node("+", positive, Node("*", number(0), Node("arctan", *node.operands)))

    return rewritten(tree, stand_in) if tree.has_delta else tree


def located(delta: Node) -> tuple[str, Node, Node]:
    """The axis, the position −b/a and the mass 1/|a| of delta(a x + b)."""
    (argument,), (name,) = delta.operands, delta.names & SPACE
    slope = _slope(argument, name)
    assert slope is not None
    position = Node("negative", Node("/", _at_origin(argument), slope))
    return name, position, Node("/", number(1), Node("abs", slope))


def _at_origin(argument: Node) -> Node:
    return rewritten(argument, lambda node: number(0) if node.name in SPACE else None)


def _axes_with_mass(key: str, node: Node) -> frozenset[str]:
    """The axes along which `node` holds a delta. Raises an InputError for a misused delta."""

    def error(cause: str) -> InputError:
        return InputError(f"the formula for {key} {cause}")

    if not node.has_delta:
        return frozenset()
    below = [_axes_with_mass(key, operand) for operand in node.operands]
    if node.operation == DELTA and not below[0]:
        axes = node.names & SPACE
        if not axes and "t" in node.names and _kind_of(key) == "source":
            raise error(
                "has a delta in time; use a short pulse of unit area, such as "
                "(0.5 <= t < 0.501) / 0.001"
            )
        if len(axes) != 1 or _slope(node.operands[0], min(axes)) is None:
            raise error(f"has a delta that marks no single point of an axis; {_ONE_AXIS}")
        return axes
    if node.operation == "*" and (twice := below[0] & below[1]):
        raise error(f"multiplies two deltas in {min(twice)}, which has no meaning")
    is_linear = {"/": not below[-1], "where": not below[0]}.get(
        node.operation, node.operation in ("+", "-", "*", "negative")
    )
    if not is_linear:
        place = {"^": "a power", "/": "a divisor"}.get(node.operation, f"'{node.operation}'")
        raise error(
            f"has delta inside {place}, which has no meaning; it can only be added and multiplied"
        )
    return frozenset().union(*below)


def _slope(node: Node, name: str) -> Node | None:
    """The coefficient of `name` in `node`, or None if `node` is not affine in it."""
    if name not in node.names or not node.operands:
        return number(node.name == name)
    slopes = [slope for operand in node.operands if (slope := _slope(operand, name))]
    if len(slopes) < len(node.operands):
        return None
    if node.operation in ("+", "-", "negative"):
        return Node(node.operation, *slopes)
    if node.operation in ("*", "/") and name not in node.operands[1].names:
        return Node(node.operation, slopes[0], node.operands[1])
    if node.operation == "*" and name not in node.operands[0].names:
        return Node("*", node.operands[0], slopes[1])
    return None
