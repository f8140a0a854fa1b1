"""The paper's three examples, and Example 3's analogue in 3D.

Each has the exact solution amplitude · T(t) · Π (x − low)² (high − x)², T a sum of powers of t.
The source is made to fit it, so any α, β, constant κ, box and final time keep it exact.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from blochtorrey import checks
from blochtorrey.errors import InputError
from blochtorrey.model.fields import Separable
from blochtorrey.model.problem import Problem, data_of


@dataclasses.dataclass(frozen=True)
class _Example:
    domain: tuple[tuple[float, float], ...]
    kappa: float
    amplitude: float
    powers: Callable[[float, float], tuple[float, ...]]  # of t in T(t) − 1, given α and β


_EXAMPLES = {
    "1": _Example(((0, 1),), 1.0, 1.0, lambda alpha, beta: (3 + alpha, 2)),
    "2": _Example(((-1, 1),), 1.0, 1.0, lambda alpha, beta: (3 + alpha,)),
    "3": _Example(((0, 1),) * 2, 0.5, 200.0, lambda alpha, beta: (2 + alpha + beta,)),
    "cube": _Example(((0, 1),) * 3, 0.5, 200.0, lambda alpha, beta: (2 + alpha + beta,)),
}
EXAMPLE_NAMES = tuple(_EXAMPLES)


def example(name: str, **changes: Any) -> Problem:
    """The example `name`, at (α, β) = (0.35, 1.5) unless `changes` to its keys say otherwise."""
    chosen = _EXAMPLES[checks.one_of("example", name, EXAMPLE_NAMES)]
    keys = {"alpha": 0.35, "beta": 1.5, "kappa": chosen.kappa, "domain": chosen.domain}
    problem = Problem(**{**keys, "time_mesh": "uniform", "initial": 0.0, **changes})
    data = _Manufactured(problem, chosen)
    fitted = {"initial": data.initial, "source": data.source, "exact": data.exact}
    if not data_of(problem).boundary.is_dirichlet_box or changes.keys() & {
        "initial",
        "source",
        "reaction",
    }:
        del fitted["exact"]
    return dataclasses.replace(problem, **{**fitted, **changes})


def is_example(problem: Problem) -> bool:
    """Whether the data are an example's own, with no boundary, reaction or region added."""
    owners = (getattr(data, "__self__", None) for data in (problem.initial, problem.source))
    added = (problem.reaction, problem.region, problem.compartments)
    is_plain = not problem.boundary and all(each is None for each in added)
    return is_plain and all(isinstance(owner, _Manufactured) for owner in owners)


class _Manufactured(Separable):
    """An example's manufactured solution, with the initial value and source that make it exact."""

    def __init__(self, problem: Problem, chosen: _Example) -> None:
        data = data_of(problem)
        kappas = [kappa.constant for kappa in data.kappa if kappa.constant is not None]
        if len(kappas) < len(data.kappa):
            raise InputError("an example needs a constant kappa; use a problem file to vary it")
        self._alpha, self._amplitude = problem.alpha, chosen.amplitude
        self._axes = list(zip(problem.domain, data.beta, kappas, strict=True))
        self._powers = chosen.powers(problem.alpha, data.beta[0])

    def initial(self, *point: np.ndarray) -> Any:
        return self.exact(*point, np.zeros(()))

    def exact(self, *arguments: np.ndarray) -> Any:
        *point, t = arguments
        return math.prod(self._bumps(point), start=self._growth(t))

    def source(self, *arguments: np.ndarray) -> Any:
        *point, t = arguments
        # Built up axis by axis, so that only the last step touches arrays of the full size.
        solution, source = self._growth(t), self._caputo(t)
        for number, (x, bump) in enumerate(zip(point, self._bumps(point), strict=True)):
            source = source * bump
            source += solution * _minus_riesz_of_bump(x, *self._axes[number])
            if number + 1 < len(point):
                solution = solution * bump
        return source

    def time_profiles(self, t: np.ndarray) -> np.ndarray:
        return np.stack([self._growth(t), self._caputo(t)], axis=1)

    def _caputo(self, t: np.ndarray) -> Any:
        return self._amplitude * sum(
            math.gamma(p + 1) / math.gamma(p + 1 - self._alpha) * t ** (p - self._alpha)
            for p in self._powers
        )

    def _growth(self, t: np.ndarray) -> Any:
        return self._amplitude * (1 + sum(t**p for p in self._powers))

    def _bumps(self, point: Any) -> list[np.ndarray]:
        ends = (axis[0] for axis in self._axes)
        return [((x - low) * (high - x)) ** 2 for x, (low, high) in zip(point, ends, strict=True)]


def _minus_riesz_of_bump(x: np.ndarray, ends: Any, beta: float, kappa: float) -> np.ndarray:
    """−κ ∂^β/∂|x|^β of (x − low)² (high − x)² extended by zero, in closed form."""
    low, high = ends
    length = high - low
    a, b, c = (math.gamma(p + 1) / math.gamma(p + 1 - beta) for p in (2, 3, 4))
    left, right = (
        d ** (2 - beta) * (a * length**2 - 2 * b * length * d + c * d * d)
        for d in (x - low, high - x)
    )
    return kappa / (2 * math.cos(math.pi * beta / 2)) * (left + right)
