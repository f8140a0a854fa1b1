"""The numbers that a fit is free to change, and the scaled variables that the optimiser sees."""

import copy
import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from blochtorrey import checks
from blochtorrey.errors import InputError, suggestion
from blochtorrey.model.parameters import Parameter, parameters_in, with_values
from blochtorrey.model.problem import Problem

# The keys that can be free. Near its open end an order is beyond any grid.
_RANGES = {
    "alpha": (0.02, 1.0),
    "beta": (1.02, 2.0),
    **dict.fromkeys(("kappa", "t2", "permeability"), (0.0, math.inf)),
    **dict.fromkeys(("initial", "source", "reaction"), (-math.inf, math.inf)),
}
_KNEE = 0.1  # of a value, below which its variable is no longer like its logarithm


class Unknowns:
    """The parameters or keys of `problem` that are `free`, with their first guesses and bounds."""

    def __init__(self, problem: Problem, free: str | Sequence[str]) -> None:
        listed = free.split(",") if isinstance(free, str) else free
        if not isinstance(listed, Sequence | np.ndarray) or not len(listed):
            raise InputError('free must name parameters or keys, as in ["alpha", "D"]')
        self.names, self._problem = [str(name).strip() for name in listed], problem
        self._parameters = parameters_in(problem.parameters)
        for name in [name for name in self.names if self.names.count(name) > 1]:
            raise InputError(f"free names {name} twice")
        found = [dataclasses.astuple(self._found(name)) for name in self.names]
        self.guess, self.low, self.high = np.transpose(found)

    def problem_at(self, values: np.ndarray, base: Problem | None = None) -> Problem:
        """The problem, or its copy `base`, with those `values`."""
        named, problem = dict(zip(self.names, values.tolist(), strict=True)), base or self._problem
        changes: dict[str, Any] = {k: v for k, v in named.items() if k not in self._parameters}
        if own := {k: v for k, v in named.items() if k in self._parameters}:
            changes["parameters"] = with_values(problem.parameters, own)
        return dataclasses.replace(problem, **changes)

    @property
    def changes_alpha(self) -> bool:
        return "alpha" in self.names or isinstance(self._problem.alpha, checks.Derived)

    def _found(self, name: str) -> Parameter:
        """With the bounds of a key, also for a parameter that just stands for one."""
        if name in self._parameters:
            found, keys = self._parameters[name], [k for k, v in self._numbers() if _names(v, name)]
        elif name in _RANGES:
            found, keys = Parameter(self._number_of(name)), [name]
        else:
            allowed = [*self._parameters, *_RANGES]
            raise InputError(f"'{name}' is no parameter or key to fit; {suggestion(name, allowed)}")
        low = max([found.low, *(min(_RANGES[key][0], found.value) for key in keys)])
        high = min([found.high, *(_RANGES[key][1] for key in keys)])
        if found.value == 0 and keys and low == 0 and high == math.inf:
            raise InputError(f"{name} needs a first guess other than 0, to show its size")
        return Parameter(found.value, low, high)

    def _number_of(self, key: str) -> float:
        given = getattr(self._problem, key)
        if given is None:
            raise InputError(f"{key} is free, so give it a value as its first guess")
        if isinstance(given, checks.Derived):
            raise InputError(f"{key} is '{given.formula}', so free the parameters in that instead")
        try:
            return checks.number_in(key, given)
        except InputError:
            raise InputError(
                f"{key} can be free only if it is one number, the first guess; otherwise write it "
                "with parameters, and free those"
            ) from None

    def _numbers(self) -> Iterator[tuple[str, Any]]:
        """Each entry of each key that has a range, in the problem and in its compartments."""
        for table in (vars(self._problem), *(self._problem.compartments or ())):
            for key in _RANGES.keys() & table.keys():
                given = list(table[key].values()) if isinstance(table[key], Mapping) else table[key]
                for each in given if isinstance(given, list | tuple) else [given]:
                    yield key, each


def _names(given: Any, name: str) -> bool:
    text = given.formula if isinstance(given, checks.Derived) else given
    return isinstance(text, str) and text.strip() == name


class Scaling:
    """The variables asinh((value − origin)/knee), for `unknowns` that are now near some `values`.

    With the origin at 0, a step in one is a relative change of its value, whether that is 1e-9 or
    1. Unlike a logarithm, it lets the value reach 0 and change its sign.
    """

    def __init__(self, unknowns: Unknowns, values: np.ndarray) -> None:
        self._unknowns, widths = unknowns, unknowns.high - unknowns.low
        sizes = np.where(values != 0, values, unknowns.guess)
        self._knees = _KNEE * np.where(
            sizes != 0, np.abs(sizes), np.where(widths < np.inf, widths, 1)
        )
        self._origins = np.zeros(len(values))

    @property
    def low(self) -> np.ndarray:
        return self.variables(self._unknowns.low)

    @property
    def high(self) -> np.ndarray:
        return self.variables(self._unknowns.high)

    def finer(self, values: np.ndarray, factors: np.ndarray) -> "Scaling":
        """One with its origin at those `values` whose steps are to be shorter by some `factors`."""
        other, slopes = copy.copy(self), self.slopes(self.variables(values))
        other._origins = np.where(factors > 1, values, self._origins)
        other._knees = np.where(factors > 1, slopes / factors, self._knees)
        return other

    def variables(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.arcsinh((values - self._origins) / self._knees))

    def values(self, variables: np.ndarray) -> np.ndarray:
        """A variable on its bound gives that bound exactly."""
        low, high, x = self._unknowns.low, self._unknowns.high, np.clip(variables, -600, 600)
        inside = np.clip(self._origins + self._knees * np.sinh(x), low, high)
        return np.where(x <= self.low, low, np.where(x >= self.high, high, inside))

    def slopes(self, variables: np.ndarray) -> np.ndarray:
        """Those of the values."""
        return np.asarray(self._knees * np.cosh(variables))
