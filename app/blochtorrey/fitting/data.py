"""The measurements of a fit, from a table in a file or from arrays."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.errors import InputError
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.readers.csv.cells import fault, is_number, stem_of, value_of, without_units
from blochtorrey.readers.csv.columns import Column, as_numbers, read_columns, require_finite

_SYNONYMS = {"time": "t", "std": "sigma", "sd": "sigma", "σ": "sigma", "signals": "signal"}
_ROUND_OFF = 1e-9  # of the domain or the run; a file's digits may put a row that far outside


@dataclass(frozen=True)
class Data:
    """Measured `values` of the `quantity` "u", "integral", "integral_NAME" or "signal".

    `sigmas` are their standard deviations, if those are known. `places` is indexed [row, axis].
    """

    quantity: str
    values: np.ndarray
    sigmas: np.ndarray | None
    times: np.ndarray
    places: np.ndarray


def _require(good: np.ndarray, cause: Callable[[int], str]) -> None:
    for row in np.flatnonzero(~good).tolist():
        raise InputError(cause(row))


class _Table:
    """The columns of a file or of a mapping, by their plain names. Others may hold anything."""

    def __init__(self, given: Any, dimension: int) -> None:
        self._path = Path(given) if isinstance(given, str | os.PathLike) else None
        self.source = "the data" if self._path is None else f"the data file '{self._path}'"
        if self._path is not None:
            columns = read_columns(self._path, dimension, "data file")
            if not columns[0].name and is_number(columns[-1].name):  # taken for a grid's margin
                raise fault(self._path, columns[0].name_line, "a value is missing")
            self.columns: list[tuple[str, Any]] = [(each.name, each) for each in columns]
        elif names := getattr(getattr(given, "dtype", None), "names", None):
            self.columns = [(name, given[name]) for name in names]
        elif hasattr(given, "keys"):
            self.columns = [(str(name), given[name]) for name in given]
        else:
            self.columns = [("", each) for each in np.atleast_2d(_numbers("data", given).T)]
        self._lines: Sequence[int] = ()

    def find(self, name: str) -> Any:
        """The column of that `name`, or None. Case and units don't count, nor a suffix like _s."""
        for plain in (_without_unit, stem_of):
            found = [c for own, c in self.columns if _SYNONYMS.get(plain(own), plain(own)) == name]
            if len(found) > 1:
                raise InputError(f"{self.source} has {len(found)} columns for {name}")
            if found or name == "integral":
                return next(iter(found), None)
        return None

    def numbers(self, columns: list[Any]) -> np.ndarray:
        """Those of some `columns`, indexed [column, row]. All must be finite."""
        if self._path is None:
            arrays = [_numbers("each column of data", each, 0) for each in columns]
            shapes = {each.shape for each in arrays if each.ndim} or {(1,)}
            if len(shapes) > 1 or len(shape := shapes.pop()) > 1:
                raise InputError("the columns of data must be lists of one length, or one number")
            arrays = [np.broadcast_to(each, shape) for each in arrays]
            self._lines = range(1, shape[0] + 1)
            self.require(np.isfinite(arrays).all(axis=0), lambda row: "a value is not finite")
            return np.array(arrays)
        self._lines, table = columns[0].lines, as_numbers(self._path, columns)
        self.require(np.array([table.shape[1] == len(columns)]), lambda row: "a value is missing")
        require_finite(self._path, columns, table, slice(None))
        return table.T

    def require(self, good: np.ndarray, cause: Callable[[int], str]) -> None:
        """Names the first row that is not `good`. With several probes the rows come round again."""

        def place(row: int) -> str:
            number = self._lines[row % len(self._lines)]
            return f"'{self._path}', line {number}" if self._path else f"row {number} of the data"

        _require(good, lambda row: f"{place(row)}: {cause(row)}")

    def with_sigmas(self, columns: list[Any]) -> tuple[np.ndarray, np.ndarray | None]:
        """The `numbers` of some `columns`, and those of the column sigma if there is one."""
        if (sigma := self.find("sigma")) is None:
            return self.numbers(columns), None
        *found, sigmas = self.numbers([*columns, sigma])
        self.require(sigmas > 0, lambda row: f"sigma must be positive, not {sigmas[row]:g}")
        return np.array(found), sigmas


def samples_of(given: Any, problem: Problem) -> Data:
    """Values of u or of an integral, which must lie within the `problem`'s domain and run."""
    table, axes = _Table(given, 2), AXIS_NAMES[: len(problem.domain)]
    data = _at_probes(table, len(axes)) or _by_rows(table, axes, data_of(problem).compartments)
    require_within(data, problem, table.require)
    for along, (low, high) in zip((data.times, *data.places.T), _ranges(problem), strict=False):
        np.clip(along, low, high, out=along)
    if data.places.size and (region := data_of(problem).boundary.region) is not None:
        is_inside = region.reaches(list(data.places.T))
        table.require(is_inside, lambda row: f"{data.places[row].tolist()} lies outside the region")
    return data


def require_within(data: Data, problem: Problem, require: Callable[..., None] = _require) -> None:
    """Refuses a row outside the `problem`'s run or domain."""
    columns = zip(("t", *AXIS_NAMES), (data.times, *data.places.T), _ranges(problem), strict=False)
    for name, along, (low, high) in columns:
        what, margin = "run" if name == "t" else "domain", _ROUND_OFF * (high - low)
        cause = f"{name} = {{:.10g}} lies outside the {what}, from {low:.10g} to {high:.10g}"
        cause += "; raise t_final" * bool(name == "t" and along.min() >= low - margin)
        is_within = (along >= low - margin) & (along <= high + margin)
        require(is_within, lambda row, text=cause, at=along: text.format(at[row]))


def _ranges(problem: Problem) -> list[Sequence[float]]:
    return [(0, problem.t_final), *problem.domain]


def _at_probes(table: _Table, dimension: int) -> Data | None:
    """The samples in columns such as u(0.3 0.6), which -table writes, or None if there are none."""
    probes = [
        (column, [value_of(word) for word in found[1].split()])
        for name, column in table.columns
        if (found := re.fullmatch(r"u\((.+)\)", name)) and all(map(is_number, found[1].split()))
    ]
    if not probes or table.find("x") is not None or (time := table.find("t")) is None:
        return None
    columns, places = zip(*probes, strict=True)
    if any(len(place) != dimension for place in places):
        raise InputError(f"the probes in {table.source} need one coordinate for each axis")
    (times, *values), sigmas = table.with_sigmas([time, *columns])
    sigmas = None if sigmas is None else np.tile(sigmas, len(places))
    at = np.repeat(places, len(times), axis=0)
    return Data("u", np.ravel(values), sigmas, np.tile(times, len(places)), at)


def _by_rows(table: _Table, axes: Sequence[str], compartments: Iterable[str]) -> Data:
    """The samples of a table that has one in each row."""
    integrals = ["integral", *(f"integral_{name}" for name in compartments)]
    columns = {name: table.find(name.lower()) for name in ("t", *AXIS_NAMES, "u", *integrals)}
    if not any(name for name, _ in table.columns) and len(table.columns) == len(axes) + 2:
        columns |= zip(("t", *axes, "u"), (each for _, each in table.columns), strict=True)
    has = [name for name, column in columns.items() if column is not None]
    quantity = next((name for name in integrals if name in has), "u")
    quantity = "u" if {"u", *axes} <= set(has) else quantity
    wanted = ["t", *(axes if quantity == "u" else ()), quantity]
    if not set(wanted) <= set(has) or set(has) & set(AXIS_NAMES[len(axes) :]):
        found = ", ".join(name for name, _ in table.columns if name) or "no names"
        raise InputError(
            f"{table.source} needs the columns t, {', '.join(axes)} and u, or t and integral, and "
            f"may have sigma; it has {found}. Signals need a scheme too"
        )
    (times, *places, values), sigmas = table.with_sigmas([columns[name] for name in wanted])
    return Data(quantity, values, sigmas, times, np.reshape(places, (len(places), len(times))).T)


def signals_of(given: Any, count: int) -> Data:
    """One value for each of so many measurements: a column, or a row."""
    table = _Table(given, 1)
    source, sigma = table.source, table.find("sigma")
    columns = [each for _, each in table.columns if _has_numbers(each) and each is not sigma]
    if (signal := table.find("signal")) is not None:
        columns = [signal]
    if not columns:
        raise InputError(f"{source} holds no signals")
    found, sigmas = table.with_sigmas(columns)
    if min(found.shape) > 1:
        raise InputError(f"{source} has {len(found)} columns; name the one to fit signal")
    values = found.ravel()
    if len(values) != count:
        raise InputError(f"{source} has {len(values)} signals, but the scheme {count} measurements")
    if not values.any():
        raise InputError(f"the signals in {source} are all 0")
    return Data("signal", values, sigmas, np.zeros(0), np.zeros((0, 0)))


def _has_numbers(column: Any) -> bool:
    return not isinstance(column, Column) or any(cell and is_number(cell) for cell in column.cells)


def _without_unit(name: str) -> str:
    return re.sub(r"\s*/.*", "", without_units(name)).strip().lower()


def _numbers(what: str, given: Any, least_axes: int = 1) -> np.ndarray:
    try:
        array = np.asarray(given)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iuf" or not least_axes <= array.ndim <= 2 or not array.size:
        raise InputError(
            f"{what} must be real numbers; data are a file, a dict of columns or an array"
        )
    return array.astype(float)
