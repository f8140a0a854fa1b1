"""From a formula's text to its tree. Python's parser reads the text, and nothing runs it."""

import ast
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from blochtorrey.errors import InputError, suggestion
from blochtorrey.expression.mittag_leffler import library, mittag_leffler
from blochtorrey.expression.notation import respelled
from blochtorrey.expression.tree import DELTA, FUNCTIONS, TESTS, Node, number

MAX_LENGTH = 10_000
MAX_DEPTH = 200
_MAX_SIZE = 10 * MAX_LENGTH  # a < b < c holds b twice, so nesting can multiply a tree's size

_CONSTANTS = {"pi": np.pi, "e": np.e}
_MODULES = ("np", "numpy", "math", "special")
_OTHER_MEANINGS = ("np.min", "np.max", "numpy.min", "numpy.max", "math.remainder")
_SYNONYMS = {
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    "min": "minimum",
    "max": "maximum",
    "ln": "log",
    "sgn": "sign",
    "remainder": "mod",
    "absolute": "abs",
    "fabs": "abs",
    "power": "pow",
    "rem": "fmod",
    "fix": "trunc",
}
# Functions written in terms of the others, of the arguments a, b and c.
_DEFINITIONS = {
    "pow": (2, "a ** b"),
    "square": (1, "a ** 2"),
    "exp2": (1, "2 ** a"),
    "sec": (1, "1 / cos(a)"),
    "csc": (1, "1 / sin(a)"),
    "cot": (1, "1 / tan(a)"),
    "sech": (1, "1 / cosh(a)"),
    "csch": (1, "1 / sinh(a)"),
    "coth": (1, "1 / tanh(a)"),
    "clip": (3, "min(max(a, b), c)"),
    "trunc": (1, "sign(a) * floor(abs(a))"),
    "fmod": (2, "sign(a) * mod(abs(a), abs(b))"),
    "logical_and": (2, "a and b"),
    "logical_or": (2, "a or b"),
    "logical_not": (1, "not a"),
}
FUNCTION_NAMES = tuple(sorted({*FUNCTIONS, *_SYNONYMS, *_DEFINITIONS}))
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "^",
    ast.Mod: "mod",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.And: "and",
    ast.BitAnd: "and",
    ast.Or: "or",
    ast.BitOr: "or",
}
_PRODUCT_HINT = "a product needs its *, as in 2*pi*x"


class _ParseError(Exception):
    """A fault in a formula. Its text continues the sentence "the formula for <key> ..."."""


def parse(key: str, text: str, names: Collection[str]) -> Node:
    """The tree of the formula for `key`, which may use `names`, pi and e."""
    leaves = {name: Node("name", name=name) for name in names}
    leaves |= {name: number(value) for name, value in _CONSTANTS.items()}
    try:
        return _translate(_read(text), leaves, depth=0)
    except _ParseError as error:
        raise InputError(f"the formula for {key} {error}") from None


def _read(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise _ParseError(f"has {len(text)} characters; the limit is {MAX_LENGTH}")
    line = respelled(text)
    if "#" in line:
        raise _ParseError("holds '#'; put comments outside the quotes")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(line, mode="eval").body
    except (SyntaxError, ValueError) as error:
        if "too many nested" not in str(error):
            cause, shown = getattr(error, "msg", error), " ".join(text.split())[:60]
            hint = f"; {_PRODUCT_HINT}" if "decimal literal" in str(cause) else ""
            raise _ParseError(f"can't be read ({cause}): '{shown}'{hint}") from None
    except (RecursionError, MemoryError):
        pass
    raise _too_deep()


def _too_deep() -> _ParseError:
    return _ParseError(f"is nested more than {MAX_DEPTH} operations deep")


def _translate(syntax: ast.expr, leaves: Mapping[str, Node], depth: int) -> Node:
    """Converts Python's syntax tree to a `Node`, and rejects all that formulas don't allow."""

    def below(child: ast.expr) -> Node:
        node = _translate(child, leaves, depth + 1)
        if node.size > _MAX_SIZE or node.depth > 1.5 * MAX_DEPTH:
            raise _ParseError("is nested too deeply once its functions and chains are written out")
        return node

    if depth > MAX_DEPTH:
        raise _too_deep()
    match syntax:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return number(value if value < 1e308 else np.inf)
        case ast.Name() | ast.Attribute() if name := _name(syntax):
            name = "pi" if name.lower() == "pi" else name
            if name not in leaves:
                raise _ParseError(
                    f"uses the unknown name '{name[:40]}'; {suggestion(name, leaves)}"
                )
            return leaves[name]
        case ast.BinOp(ast.Name(id=name), ast.Pow(), ast.Call(ast.Constant(int(n)), [angle], [])):
            if name in leaves:
                raise _ParseError(f"can't be read: {_PRODUCT_HINT}")
            return Node("^", _call(name, [below(angle)]), below(ast.Constant(n)))  # sin²(x)
        case ast.BinOp(left, ast.FloorDiv(), right):
            return Node("floor", Node("/", below(left), below(right)))
        case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as sign, right):
            return Node(_OPERATORS[type(sign)], _bracketed(below(left)), _bracketed(below(right)))
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return Node(_OPERATORS[type(sign)], below(left), below(right))
        case ast.UnaryOp(ast.UAdd(), operand):
            return below(operand)
        case ast.UnaryOp(ast.USub(), operand):
            return Node("negative", below(operand))
        case ast.UnaryOp(ast.Not(), operand):
            return Node("==", below(operand), number(0))
        case ast.UnaryOp(ast.Invert(), operand):
            return Node("==", _bracketed(below(operand)), number(0))
        case ast.BoolOp(sign, operands):
            return Node(_OPERATORS[type(sign)], *[_as_test(below(child)) for child in operands])
        case ast.Compare(left, signs, rest) if all(type(sign) in _OPERATORS for sign in signs):
            sides = [below(child) for child in (left, *rest)]
            comparisons = [
                Node(_OPERATORS[type(sign)], *sides[i : i + 2]) for i, sign in enumerate(signs)
            ]
            return Node("and", *comparisons) if len(comparisons) > 1 else comparisons[0]
        case ast.IfExp(test, chosen, otherwise):
            return _call("where", [below(test), below(chosen), below(otherwise)])
        case ast.Call(ast.Constant() | ast.BinOp() | ast.Call(), [_], []):
            raise _ParseError(f"can't be read: {_PRODUCT_HINT}")
        case ast.Call(function, arguments, []) if name := _name(function):
            if name in leaves:
                raise _ParseError(f"calls '{name}', which is not a function; {_PRODUCT_HINT}")
            return _call(name, [below(argument) for argument in arguments])
    raise _ParseError(
        f"holds something that is not allowed ({type(syntax).__name__.lower()}); use numbers, "
        "names, + - * / % ^, comparisons and the listed functions"
    )


def _name(syntax: ast.expr) -> str | None:
    """The identifier in a name such as sin or np.sin, or None for any other syntax."""
    match syntax:
        case ast.Name(id=name):
            return name
        case ast.Attribute(ast.Name(id=module), name) if module in _MODULES:
            if f"{module}.{name}" in _OTHER_MEANINGS:
                raise _ParseError(f"uses {module}.{name}; write min(a, b), max(a, b) or mod(a, b)")
            return name
        case ast.Attribute(ast.Attribute(ast.Name(id="scipy"), "special"), name):
            return name
    return None


def _call(written: str, arguments: list[Node]) -> Node:
    """The node for a call of the function `written`, with synonyms and definitions expanded."""
    name = _SYNONYMS.get(written.lower(), written.lower())
    if name == DELTA:
        if len(arguments) != 1:
            raise _ParseError("needs one argument in each delta, as in delta(x - a)*delta(y - b)")
        return Node(DELTA, *arguments)
    if name not in FUNCTION_NAMES:
        hint = suggestion(written, sorted((*FUNCTION_NAMES, DELTA)))
        raise _ParseError(f"calls the unknown function '{written[:40]}'; {hint}")
    if name == "heaviside" and len(arguments) == 1:
        arguments = [*arguments, number(0.5)]
    if name == "mittag_leffler" and library() is None:
        raise _ParseError(f"calls {name}, which needs: pip install --no-deps pymittagleffler")
    count, definition = _DEFINITIONS.get(name) or (_argument_count(FUNCTIONS[name]), "")
    if len(arguments) != count:
        allowed = "1 or 2" if name == "heaviside" else count
        raise _ParseError(f"gives {written} {len(arguments)} argument(s); it takes {allowed}")
    if definition:
        return _translate(_read(definition), dict(zip("abc", arguments, strict=False)), depth=0)
    if name == "where":
        return Node(name, _as_test(arguments[0]), *arguments[1:])
    return Node(name, *arguments)


def _argument_count(function: Any) -> int:
    return 2 if function is mittag_leffler else getattr(function, "nin", 3)


def _as_test(node: Node) -> Node:
    """`node` as a truth value: itself if it is a test, and otherwise `node != 0`."""
    return node if node.operation in TESTS else Node("!=", node, number(0))


def _bracketed(node: Node) -> Node:
    # & binds tighter than <, so x > 0 & x < 1 would silently mean something else.
    if node.operation not in TESTS:
        raise _ParseError("needs parentheses around the comparisons beside &, | and ~")
    return node
