"""Formulas: parsed, checked against fixed tables, and evaluated by NumPy. Never run as code."""

import ast
import functools
import operator
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from scipy import special

from blochtorrey.errors import InputError, suggestion

MAX_LENGTH = 10_000
MAX_DEPTH = 200

Values = Mapping[str, Any]
Evaluator = Callable[[Values], Any]

CONSTANTS = {"pi": np.pi, "e": np.e}
_NUMPY_NAMES = (
    "sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh arcsinh arccosh arctanh exp expm1 "
    "log log1p log2 log10 sqrt cbrt abs sign floor ceil hypot minimum maximum"
)
FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in _NUMPY_NAMES.split()},
    **{f"a{n}": getattr(np, f"arc{n}") for n in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "atan2": np.arctan2,
    "min": np.minimum,
    "max": np.maximum,
    "pow": np.power,
    "gamma": special.gamma,
    "erf": special.erf,
    "erfc": special.erfc,
    "erfcx": special.erfcx,
    "where": np.where,
}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_TESTS: dict[type, Callable[..., Any]] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.And: np.logical_and,
    ast.BitAnd: np.logical_and,
    ast.Or: np.logical_or,
    ast.BitOr: np.logical_or,
    ast.Not: np.logical_not,
}


class Formula:
    """The formula `text` for the key `key`, which may use `names` and `CONSTANTS`."""

    def __init__(self, key: str, text: str, names: Collection[str]) -> None:
        self._key, self._allowed = key, [*names, *CONSTANTS]
        self.names: set[str] = set()
        self._evaluate = self._translate(self._parse(text), depth=0)

    def __call__(self, values: Values) -> Any:
        return self._evaluate({**CONSTANTS, **values})

    def _error(self, cause: str) -> InputError:
        return InputError(f"the formula for {self._key} {cause}")

    def _parse(self, text: str) -> ast.expr:
        if len(text) > MAX_LENGTH:
            raise self._error(f"has {len(text)} characters; the limit is {MAX_LENGTH}")
        if "#" in text:
            raise self._error("holds '#'; put comments outside the quotes")
        line = " ".join(text.split()).replace("\N{MINUS SIGN}", "-")
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(line.replace("^", "**"), mode="eval").body
        except (SyntaxError, ValueError) as error:
            if "too many nested" not in str(error):
                cause = getattr(error, "msg", error)
                raise self._error(f"can't be read ({cause}): '{line[:60]}'") from None
        except (RecursionError, MemoryError):
            pass
        raise self._too_deep()

    def _too_deep(self) -> InputError:
        return self._error(f"is nested more than {MAX_DEPTH} operations deep")

    def _translate(self, node: ast.expr, depth: int) -> Evaluator:
        if depth > MAX_DEPTH:
            raise self._too_deep()
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                number = np.float64(value if value < 1e308 else np.inf)
                return lambda values: number
            case ast.Name(id=name):
                if name not in self._allowed:
                    hint = suggestion(name, self._allowed)
                    raise self._error(f"uses the unknown name '{name[:40]}'; {hint}")
                self.names.add(name)
                return operator.itemgetter(name)
        function, operands = self._operation(node)
        parts = [self._translate(operand, depth + 1) for operand in operands]
        return lambda values: function(*[part(values) for part in parts])

    def _operation(self, node: ast.expr) -> tuple[Callable[..., Any], list[ast.expr]]:
        match node:
            case ast.BinOp(left, ast.Pow(), right):
                return _power, [left, right]
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)], [left, right]
            case ast.BinOp(left, op, right) if type(op) in _TESTS:
                # & binds tighter than <, so x > 0 & x < 1 would silently mean something else.
                if not (_is_test(left) and _is_test(right)):
                    raise self._error("needs parentheses around the comparisons beside & and |")
                return functools.partial(_combine, _TESTS[type(op)]), [left, right]
            case ast.UnaryOp(ast.Not(), operand):
                return lambda value: np.logical_not(value) * 1.0, [operand]
            case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)], [operand]
            case ast.BoolOp(op, operands):
                return functools.partial(_combine, _TESTS[type(op)]), operands
            case ast.Compare(left, ops, rest) if all(type(op) in _TESTS for op in ops):
                return functools.partial(_compare, [_TESTS[type(op)] for op in ops]), [left, *rest]
            case ast.Call(ast.Name(id=name), arguments, []):
                return self._function(name, len(arguments)), arguments
        raise self._error(
            f"holds something that is not allowed ({type(node).__name__.lower()}); use numbers, "
            "names, + - * / % ^, comparisons and the listed functions"
        )

    def _function(self, name: str, count: int) -> Callable[..., Any]:
        if name not in FUNCTIONS:
            hint = suggestion(name, FUNCTIONS)
            raise self._error(f"calls the unknown function '{name[:40]}'; {hint}")
        function = FUNCTIONS[name]
        expected = 3 if function is np.where else function.nin
        if count != expected:
            raise self._error(f"gives {name} {count} argument(s); it takes {expected}")
        return function


def _is_test(node: ast.expr) -> bool:
    return isinstance(node, ast.Compare) or type(getattr(node, "op", None)) in _TESTS


def _power(base: Any, exponent: Any) -> Any:
    # NumPy's general power is many times slower than two multiplications.
    if isinstance(exponent, float) and exponent == 3:
        return base * base * base
    return base**exponent


# Truth is 1.0 or 0.0, so that it can be added, negated and multiplied like any number.
def _combine(connective: Callable[..., Any], *operands: Any) -> Any:
    return functools.reduce(connective, operands) * 1.0


def _compare(tests: list[Callable[..., Any]], *operands: Any) -> Any:
    links = zip(tests, operands, operands[1:], strict=False)
    return _combine(np.logical_and, *(test(left, right) for test, left, right in links))
