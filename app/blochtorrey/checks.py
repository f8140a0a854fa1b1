"""Checks of single values, each with a message that names the key and what is allowed."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from blochtorrey.errors import InputError

AXIS_NAMES = ("x", "y", "z")


class Derived(float):
    """A number that a `formula` of a problem's parameters gave, and that follows them."""

    formula: str

    def __new__(cls, value: float, formula: str = "") -> "Derived":
        number = super().__new__(cls, value)
        number.formula = formula
        return number


def is_number(value: object) -> bool:
    """Whether `value` is a real number. A bool doesn't count as one."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _unquoted(value: Any, kind: Callable[[str], Any]) -> Any:
    """A string converted by `kind` (int or float). What can't be is returned unchanged."""
    try:
        return kind(value.replace("\N{MINUS SIGN}", "-")) if isinstance(value, str) else value
    except ValueError:
        return value


def number_in(key: str, value: Any, above: float = -math.inf, up_to: float = math.inf) -> float:
    """`value` as a finite float with `above` < value ≤ `up_to`, or else an InputError."""
    # A float32 would overflow in the comparison with 1e300.
    number = float(value) if isinstance(value, np.floating) else _unquoted(value, float)
    if is_number(number) and above < number <= up_to and abs(number) < 1e300:
        return number if isinstance(number, Derived) else float(number)
    limits = f" with {above:g} < {key}" if above > -math.inf else ""
    limits += f" <= {up_to:g}" if up_to < math.inf else ""
    raise InputError(f"{key} must be a finite number{limits}, not {reprlib.repr(value)}")


def whole_number(key: str, value: Any, least: int) -> int:
    """`value` as an integer of at least `least`, or else an InputError."""
    number = _unquoted(value, int)
    if isinstance(number, numbers.Integral) and is_number(number) and int(number) >= least:
        return int(number)
    raise InputError(f"{key} must be an integer >= {least}, not {reprlib.repr(value)}")


def one_of(key: str, value: Any, allowed: Sequence[str]) -> str:
    """The entry of `allowed` that equals `value` if case is ignored, or else an InputError."""
    for choice in allowed:
        if isinstance(value, str) and value.strip().lower() == choice.lower():
            return choice
    raise InputError(f"{key} must be one of {', '.join(allowed)}, not {reprlib.repr(value)}")


def nearest(word: str, allowed: Sequence[str]) -> str | None:
    """The entry of `allowed` that `word` probably misspells, or None if none is close."""
    return next(iter(difflib.get_close_matches(word, allowed, n=1, cutoff=0.7)), None)


def per_axis(key: str, value: Any, dimension: int) -> tuple[Any, ...]:
    """A tuple with one entry for each axis. A single value is repeated for all of them."""
    is_list = isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray) and value.shape in ((1,), (dimension,))
    )
    values = tuple(value) if is_list else (value,)
    if len(values) not in (1, dimension):
        raise InputError(
            f"{key} has {len(values)} values but the domain is {dimension}D: "
            "give one value, or one per axis"
        )
    return values * dimension if len(values) == 1 else values


def intervals(domain: Any) -> tuple[tuple[float, float], ...]:
    """The `domain` as one to three pairs of floats with low < high, or else an InputError."""
    try:
        given = list(domain)
        is_text = any(isinstance(pair, str) for pair in given)
        pairs = [] if is_text else [(low, high) for low, high in given]
    except (TypeError, ValueError):
        pairs = []
    if not 1 <= len(pairs) <= len(AXIS_NAMES):
        raise InputError(
            "domain must list one, two or three [low, high] pairs, such as [[0, 1]], "
            f"not {reprlib.repr(domain)}"
        )
    checked = tuple((number_in("domain", low), number_in("domain", high)) for low, high in pairs)
    for axis, (low, high) in zip(AXIS_NAMES, checked, strict=False):
        if low >= high:
            raise InputError(f"domain needs low < high, but {axis} runs from {low:g} to {high:g}")
    return checked
