"""Integrands of cell averages: a callable, or one factor of a formula, evaluated at any point."""

import warnings
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.expression import intervals
from blochtorrey.expression.formula import Evaluator, Values, evaluator
from blochtorrey.expression.tree import SPACE, STEPS, Node, has_point_test, rewritten
from blochtorrey.model.field_function import FieldFunction
from blochtorrey.model.fields import Field


class Integrand(Protocol):
    """A function of space to be averaged. `places` is [axis, ..., box], and `t` is [box]."""

    node: Node | None  # None for a callable
    axes: list[int]  # those that it depends on
    varies_in_time: bool

    def values(self, t: np.ndarray, places: np.ndarray) -> np.ndarray: ...

    def bounds(self, t: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Bounds on the values in the boxes, as [lower or upper, box]; NaN where none are known."""

    def shows_jumps(self, times: np.ndarray, low: np.ndarray, high: np.ndarray) -> bool:
        """Whether its formula has a step that may switch in the one box from `low` to `high`."""


def integrands_of(field: Field, axes: Sequence[np.ndarray], times: np.ndarray) -> list[Integrand]:
    """The factors of `field` that vary in space and can be averaged; a callable is one factor.

    A test such as x == 0.7 can't be averaged, and is left out.
    """
    if not field.is_function or SPACE.isdisjoint(field.variables):
        return []
    if field.formula is None:
        whole = _Callable(field, axes, times)
        return [whole] if whole.is_pointwise else []
    constants = field.constants_on(axes, len(times) - 1)
    return [
        _Factor(factor, constants)
        for product in field.formula.products
        for factor in product.factors
        if factor.names & SPACE and not has_point_test(factor, SPACE)
    ]


class _Factor:
    """One factor of a formula. Its subtrees that are uniform in space are evaluated apart."""

    def __init__(self, node: Node, constants: Values) -> None:
        self.node: Node | None = node
        self.axes = [axis for axis, name in enumerate(AXIS_NAMES) if name in node.names]
        self.varies_in_time = "t" in node.names and "t" not in constants
        self._names, self._constants = [AXIS_NAMES[axis] for axis in self.axes], constants
        # Tests on t keep their allowance for round-off. In space that would only cost time.
        self._uniform: dict[str, Evaluator] = {}
        self._written, self._tree = node, rewritten(node, self._named_if_uniform)

    def _named_if_uniform(self, node: Node) -> Node | None:
        if node.names & SPACE:
            return None
        name = str(len(self._uniform))
        self._uniform[name] = evaluator(node)
        return Node("name", name=name)

    def _uniform_values(self, t: np.ndarray) -> Values:
        return {name: value({"t": t, **self._constants}) for name, value in self._uniform.items()}

    def values(self, t: np.ndarray, places: np.ndarray) -> np.ndarray:
        known = {**self._uniform_values(t), **dict(zip(self._names, places, strict=True))}
        ranges = {name: (value, value) for name, value in known.items()}
        return np.asarray(intervals.enclose(self._tree, ranges)[0])

    def bounds(self, t: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        uniform = self._uniform_values(t)
        ranges = {name: (v, v.copy() if np.ndim(v) else v) for name, v in uniform.items()}
        ranges |= dict(zip(self._names, zip(low, high, strict=True), strict=True))
        return np.array(intervals.enclose(self._tree, ranges))

    def shows_jumps(self, times: np.ndarray, low: np.ndarray, high: np.ndarray) -> bool:
        ranges = {"t": (times[0], times[-1])} | {k: (v, v) for k, v in self._constants.items()}
        ranges |= dict(zip(self._names, zip(low, high, strict=True), strict=True))
        steps = (node for node in self._written.walk() if node.operation in STEPS)
        return any(np.less(*intervals.enclose(s, ranges)) for s in steps if s.names & SPACE)


class _Callable:
    def __init__(self, field: Field, axes: Sequence[np.ndarray], times: np.ndarray) -> None:
        self.node: Node | None = None
        self.axes = [axis for axis, name in enumerate(AXIS_NAMES) if name in field.variables]
        self._function = FieldFunction(
            field, {"t": times, **dict(zip(AXIS_NAMES, axes, strict=False))}, {}
        )
        shares = np.arange(1.0, 33) ** 2 * np.sqrt([[2], [3], [5]]) % 1
        places = np.array([np.interp(shares[i], [0, 1], axes[i][[0, -1]]) for i in self.axes])
        last = np.full(places.shape[1], times[-1])
        values = self.values(last, places)
        # Random numbers aren't pointwise, nor is a function that reduces over its arguments.
        again = np.append(*(self.values(last[s], places[:, s]) for s in np.s_[:9, 9:]))
        self.is_pointwise = np.allclose(values, again, rtol=1e-6, atol=0, equal_nan=True)
        self.varies_in_time = field.varies_in_time and not (
            _ignores_time(field, axes, times)
            and np.array_equal(values, self.values(np.full_like(last, times[1]), places))
        )

    def values(self, t: np.ndarray, places: np.ndarray) -> np.ndarray:
        return self._function.values([t, *places] if "t" in self._function.names else list(places))

    def bounds(self, t: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.full((2, len(t)), np.nan)

    def shows_jumps(self, times: np.ndarray, low: np.ndarray, high: np.ndarray) -> bool:
        return False


def _ignores_time(field: Field, axes: Sequence[np.ndarray], times: np.ndarray) -> bool:
    """Whether a callable that is given all the times returns a single level."""
    t, *space = (at.copy() for at in np.ix_(times[1:], *(points[1:2] for points in axes)))
    try:
        with warnings.catch_warnings(action="ignore"):
            return (
                field.call({"t": t, **dict(zip(AXIS_NAMES, space, strict=False))}, t.shape).size
                == 1
            )
    except Exception:  # the solver will meet the fault again, and report it
        return False
