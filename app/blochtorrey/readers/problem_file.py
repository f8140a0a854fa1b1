"""Problem files: TOML whose keys are `Problem`'s, with `nx` and `nt`."""

import dataclasses
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from blochtorrey import checks
from blochtorrey.errors import InputError, suggestion
from blochtorrey.model.arrays.kinds import names_array_file
from blochtorrey.model.problem import Problem, coefficient_keys
from blochtorrey.readers.arrays import read_array
from blochtorrey.readers.text import read_text

PROBLEM_KEYS = tuple(field.name for field in dataclasses.fields(Problem) if field.init)
_KEYS = (*PROBLEM_KEYS, "nx", "nt")
_REQUIRED = ("alpha", "beta", "domain", "initial")
MAY_BE_FILES = ("initial", "kappa", "source", "exact", "region", "t2", *coefficient_keys(Problem))


def read_keys(
    path: Path, overrides: Mapping[str, Any], defaults: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The keys of the problem file at `path`, with the arrays that they name read in.

    `overrides` take precedence over the file, and the file over `defaults`.
    """
    keys = {**(defaults or {}), **_parsed(path)}
    for key in keys:
        if key not in _KEYS:
            raise InputError(f"unknown key '{key}' in '{path}'; {suggestion(key, _KEYS)}")
    for key in _KEYS if isinstance(keys.get("boundary"), dict) else ():
        if key in keys["boundary"] and key != "region":  # which names a region's wall there
            raise InputError(
                f"{key} in '{path}' stands in the table [boundary]; move it above that"
            )
    keys |= overrides
    missing = [key for key in _REQUIRED if key not in keys]
    if missing:
        raise InputError(f"the problem file '{path}' needs a value for {', '.join(missing)}")
    dimension = len(checks.intervals(keys["domain"]))

    def with_arrays(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [with_arrays(key, item) for item in value]
        if not isinstance(value, dict):
            return value
        if set(value) != {"file"} or not isinstance(value["file"], str):
            raise InputError(f"{key} in '{path}' must name its array as {{ file = \"name.npy\" }}")
        return read_array(path.parent / value["file"], dimension)

    return keys | {key: with_arrays(key, keys[key]) for key in MAY_BE_FILES if key in keys}


def data_from_text(text: str, dimension: int) -> np.ndarray | str:
    """The array in the file that an option names, or else its text, as a formula."""
    return read_array(Path(text.strip()), dimension) if names_array_file(text) else text


def array_paths(path: Path) -> list[Path]:
    """The array files that a problem file names. It is empty for a pipe, which can't be reread."""
    values = _parsed(path).values() if path.is_file() else ()
    items = [item for value in values for item in (value if isinstance(value, list) else [value])]
    names = [item.get("file") for item in items if isinstance(item, dict)]
    return [path.parent / name for name in names if isinstance(name, str)]


def _parsed(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, "problem file"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"the problem file '{path}' is not valid TOML: {error}") from None
