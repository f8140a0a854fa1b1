"""The keys `compartments` and `permeability`, as users write them."""

import itertools
import math
import re
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from blochtorrey import checks
from blochtorrey.errors import InputError, suggestion

OWN_DATA = ("kappa", "initial", "source", "reaction", "t2")  # that a compartment may set
_KEYS = ("name", "region", *OWN_DATA)
_EXAMPLE = '[{ name = "cell", region = "hypot(x, y) < 1" }, { name = "outside" }]'
IN_IMAGE = (
    'it belongs to the image, as in region = { file = "cells.png", label = 2, smooth = true }'
)
_MOST = 64  # each takes a copy of the grid


def checked_compartments(given: Any) -> tuple[dict[str, Any], ...]:
    """The compartments as tables with distinct names, of which at most one has no region."""
    is_list = isinstance(given, list | tuple) and given
    if not is_list or not all(isinstance(each, Mapping) for each in given):
        raise InputError(
            f"compartments must be a list of tables, such as {_EXAMPLE}, not {reprlib.repr(given)}"
        )
    if len(given) > _MOST:
        raise InputError(
            f"there are {len(given)} compartments, but at most {_MOST} are allowed; at beta = 2, "
            "cells that don't touch can share one"
        )
    tables = tuple({key: data for key, data in each.items() if data is not None} for each in given)
    seen: dict[str, str] = {}
    for number, table in enumerate(tables, 1):
        name = table.get("name")
        if not isinstance(name, str) or not re.fullmatch(r"\w([\w .+-]*\w)?", name):
            raise InputError(
                f"compartment {number} needs a name of letters, digits, spaces and hyphens"
                + ("" if name is None else f", not {reprlib.repr(name)}")
            )
        for key in [key for key in table if key not in _KEYS]:
            hint = IN_IMAGE if key in ("label", "smooth") else suggestion(str(key), _KEYS)
            raise InputError(f"the compartment {name} can't set '{key}'; {hint}")
        if name.lower() in seen:
            raise InputError(f"two compartments have the name {seen[name.lower()]}")
        seen[name.lower()] = name
    if len(rest := [table["name"] for table in tables if "region" not in table]) > 1:
        raise InputError(
            f"the compartments {rest[0]} and {rest[1]} both lack a region, but only one can take "
            "the rest of the domain"
        )
    return tables


def permeabilities(given: Any, names: Sequence[str]) -> np.ndarray:
    """The symmetric matrix of the permeabilities between compartments, 0 where none is `given`."""
    if not isinstance(given, Mapping):
        value = _checked("permeability", 0.0 if given is None else given)
        return np.where(np.eye(len(names)), 0.0, value)
    pairs: dict[str, list[tuple[int, int]]] = {}
    for a, b in itertools.permutations(range(len(names)), 2):
        pairs.setdefault(f"{names[a]}-{names[b]}", []).append((a, b))
    matrix, seen = np.zeros((len(names),) * 2), set()
    for key, value in given.items():
        if key not in pairs:
            known = [f"{a}-{b}" for a, b in itertools.combinations(names, 2)]
            hint = suggestion(str(key), known) if known else "there is only one compartment"
            raise InputError(f"permeability names no pair of compartments in '{key}'; {hint}")
        (a, b), *others = pairs[key]
        if others:
            raise InputError(f"'{key}' in permeability could be two pairs; rename a compartment")
        if frozenset((a, b)) in seen:
            raise InputError(f"permeability gives the pair {key} twice")
        seen.add(frozenset((a, b)))
        matrix[a, b] = matrix[b, a] = _checked(f"the permeability of {key}", value)
    return matrix


def _checked(key: str, given: Any) -> float:
    """A number from 0 to infinity."""
    if checks.is_number(given) and given == math.inf:
        return math.inf
    try:
        value = checks.number_in(key, given)
    except InputError:
        raise InputError(f"{key} must be a number or inf, not {reprlib.repr(given)}") from None
    if value < 0:
        raise InputError(f"{key} must not be negative, but it is {value:g}")
    return value
