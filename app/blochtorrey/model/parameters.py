"""The key `parameters`: named numbers, for formulas and in place of the other keys' numbers."""

import keyword
import math
import re
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from blochtorrey import checks
from blochtorrey.errors import InputError, suggestion
from blochtorrey.expression.formula import Formula
from blochtorrey.expression.parsing import FUNCTION_NAMES
from blochtorrey.expression.tree import DELTA

_OF_NUMBERS = (
    *("alpha", "beta", "domain", "t_final", "grading", "tolerance"),
    *("times", "breaks", "probes", "permeability"),
)
_VARIABLES = re.compile(r"[xyztue]|n[xt]|alpha|t_final|(beta|kappa)(_[xyz])?|[xyz]_min")
_WORDS = ("pi", "inf", "infinity", "nan", "reflecting", "periodic")  # in any case
_ENTRIES = ("value", "low", "high")
_NO_BOUND = {"low": -math.inf, "high": math.inf}


@dataclass(frozen=True)
class Parameter:
    """A `value`, and the bounds within which a fit may move it."""

    value: float
    low: float = -math.inf
    high: float = math.inf


def parameters_in(given: Any) -> dict[str, Parameter]:
    """Those of the key as users write it: by name, a number or a table with bounds."""
    if not isinstance(given, Mapping | None):
        raise InputError(
            f"parameters must be a table of names and numbers, such as {{ D = 2e-9 }}, not "
            f"{reprlib.repr(given)}"
        )
    return {_checked_name(name): _checked(name, entry) for name, entry in (given or {}).items()}


def values_in(given: Any) -> dict[str, float]:
    """The values alone."""
    return {name: each.value for name, each in parameters_in(given).items()}


def with_values(given: Mapping[str, Any] | None, values: Any) -> dict[str, Any]:
    """The key `parameters` with other `values`. Bounds stay, unless a table replaces them."""
    if not isinstance(values, Mapping):
        raise InputError("-parameters must be a list such as D=1e-9,R=5e-6")
    parameters_in(given)
    table = dict(given or {})
    for name, value in values.items():
        if given and name not in given:
            raise InputError(f"the problem has no parameter '{name}'; {suggestion(name, given)}")
        keeps_bounds = isinstance(table.get(name), Mapping) and not isinstance(value, Mapping)
        table[name] = {**table[name], "value": value} if keeps_bounds else value
    return table


def numbers_from(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a problem's `keys` that hold numbers, with any formulas in them worked out."""
    values = {name: np.float64(value) for name, value in values_in(keys.get("parameters")).items()}

    def worked_out(key: str, given: Any) -> Any:
        if isinstance(given, Mapping):
            return {name: worked_out(key, each) for name, each in given.items()}
        if isinstance(given, list | tuple):
            return (list if isinstance(given, list) else tuple)(worked_out(key, v) for v in given)
        if isinstance(given, checks.Derived):
            if not values.keys() & set(re.findall(r"\w+", given.formula)):  # another problem's
                return float(given)
            given = given.formula
        elif not (values and isinstance(given, str)) or given.strip() == "inf":
            return given
        formula = Formula(key, given, values)
        with np.errstate(all="ignore"):
            value = float(formula(values))
        return checks.Derived(value, given) if formula.tree.names else value

    return {key: worked_out(key, keys[key]) for key in _OF_NUMBERS if key in keys}


def with_formulas(key: str, checked: tuple[Any, ...], written: Any) -> tuple[Any, ...]:
    """The `checked` times or probes, with the formulas that they were `written` with."""
    flat = np.ravel(np.array(written, object)).tolist()
    if not any(isinstance(each, checks.Derived) for each in flat):
        return checked
    flat = [checks.number_in(key, each) for each in flat]
    if key != "probes":
        return tuple(sorted(flat))
    return tuple(zip(*[iter(flat)] * len(checked[0]), strict=True))


def _checked_name(name: Any) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
        raise InputError(
            f"a parameter's name has letters, digits and _, and begins with a letter; not {name!r}"
        )
    is_word = name.lower() in _WORDS or keyword.iskeyword(name)
    kinds = {"variable": _VARIABLES.fullmatch(name), "function": name in (*FUNCTION_NAMES, DELTA)}
    for kind in [kind for kind, is_hidden in (kinds | {"word": is_word}).items() if is_hidden]:
        raise InputError(
            f"the parameter {name} would hide the {kind} {name} of formulas; rename it"
        )
    return name


def _checked(name: str, given: Any) -> Parameter:
    table = given if isinstance(given, Mapping) else {"value": given}
    for key in [key for key in table if key not in _ENTRIES]:
        raise InputError(f"the parameter {name} has no '{key}'; {suggestion(str(key), _ENTRIES)}")
    if "value" not in table:
        raise InputError(f"the parameter {name} needs a value")
    numbers = {
        key: checks.number_in(name if key == "value" else f"{name}.{key}", entry)
        for key, entry in table.items()
        if not (checks.is_number(entry) and entry == _NO_BOUND.get(key))
    }
    found = Parameter(**numbers)
    if not (found.low <= found.value <= found.high and found.low < found.high):
        raise InputError(
            f"the parameter {name} is {found.value:g}, and needs low <= {name} <= high with low < "
            f"high, not {found.low:g} and {found.high:g}"
        )
    return found
