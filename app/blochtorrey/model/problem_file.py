"""Problem files: TOML whose keys are `Problem`'s, with `nx` and `nt`."""

import copy
import dataclasses
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from blochtorrey.errors import InputError, suggestion
from blochtorrey.model.compartments import IN_IMAGE
from blochtorrey.model.data_files import with_arrays
from blochtorrey.model.parameters import numbers_from, with_values
from blochtorrey.model.problem import Problem, file_keys
from blochtorrey.readers.arrays import files_of
from blochtorrey.readers.text import read_text

PROBLEM_KEYS = tuple(field.name for field in dataclasses.fields(Problem) if field.init)
_KEYS = (*PROBLEM_KEYS, "nx", "nt")
_REQUIRED = ("alpha", "beta", "domain", "initial")
MAY_BE_FILES = file_keys(Problem)


def read_keys(
    path: Path, overrides: Mapping[str, Any], defaults: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The keys of the problem file at `path`, with the arrays that they name read in.

    `overrides` take precedence over the file, and the file over `defaults`.
    """
    keys = {**(defaults or {}), **_parsed(path)}
    for key in keys:
        if key not in _KEYS:
            hint = IN_IMAGE if key in ("label", "smooth") else suggestion(key, _KEYS)
            raise InputError(f"unknown key '{key}' in '{path}'; {hint}")
    for key in _KEYS if isinstance(keys.get("boundary"), dict) else ():
        if key in keys["boundary"] and key != "region":  # which names a region's wall there
            raise InputError(
                f"{key} in '{path}' stands in the table [boundary]; move it above that"
            )
    if "parameters" in overrides:
        values = with_values(keys.get("parameters"), overrides["parameters"])
        overrides = {**overrides, "parameters": values}
    keys = with_image_options({**keys, **overrides})
    has_image = any(isinstance(table.get("region"), dict) for table in _tables(keys))
    # An image may give the domain, and compartments may each have an initial value.
    may_lack = {"domain": has_image, "initial": "compartments" in keys}
    missing = [key for key in _REQUIRED if key not in keys and not may_lack.get(key)]
    if missing:
        raise InputError(f"the problem file '{path}' needs a value for {', '.join(missing)}")
    return with_arrays(keys | numbers_from(keys), MAY_BE_FILES, path.parent)


def with_image_options(keys: Mapping[str, Any]) -> dict[str, Any]:
    """`keys`, with their region_label and region_smooth moved into the images' own tables."""
    keys = copy.deepcopy(dict(keys))
    if (label := keys.pop("region_label", None)) is not None:
        if not isinstance(keys.get("region"), dict):
            raise InputError("-region_label needs a region that is an image")
        keys["region"]["label"] = label
    if (smooth := keys.pop("region_smooth", None)) is not None:
        images = [each["region"] for each in _tables(keys) if isinstance(each.get("region"), dict)]
        if not images:
            raise InputError("-region_smooth needs a region that is an image")
        for image in images:
            image["smooth"] = smooth
    return keys


def _tables(keys: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The problem's own keys, and those of each compartment."""
    listed = keys.get("compartments")
    return (
        [keys, *(each for each in listed if isinstance(each, dict))]
        if isinstance(listed, list)
        else [keys]
    )


def array_paths(path: Path) -> list[Path]:
    """The array files that a problem file names. It is empty for a pipe, which can't be reread."""
    tables = _tables(_parsed(path)) if path.is_file() else ()
    values = [value for table in tables for value in table.values()]
    items = [item for value in values for item in (value if isinstance(value, list) else [value])]
    names = [item.get("file") for item in items if isinstance(item, dict)]
    return [
        file for name in names if isinstance(name, str) for file in files_of(path.parent / name)
    ]


def _parsed(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, "problem file"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"the problem file '{path}' is not valid TOML: {error}") from None
