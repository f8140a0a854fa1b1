"""Tests such as x == 0.71 that give the data a value at a place where the grid has no point."""

from collections.abc import Iterator

import numpy as np

from blochtorrey.expression.formula import evaluator
from blochtorrey.expression.tree import Node
from blochtorrey.model.field_function import FieldFunction

_MOST_TESTS = 16
_MOST_ROOTS = 4  # of one test
_ASIDE = np.array([0, -1e-4, -1e-7, 1e-7, 1e-4])  # as shares of the axis
_ELSEWHERE = np.array([0.13, 0.37, 0.5, 0.61, 0.89])


def find_missed_point(function: FieldFunction) -> tuple[int, float] | None:
    """The axis and the position of one such place, if there is any."""
    roots = list(_roots(function))
    for axis, root, is_on_grid in roots:
        if is_on_grid:
            continue
        extents = function.high - function.low
        lines = [
            np.append(low + extent * _ELSEWHERE, [at for j, at, _ in roots if j == i][:_MOST_ROOTS])
            for i, (low, extent) in enumerate(zip(function.low, extents, strict=True))
        ]
        lines[axis] = root + extents[axis] * _ASIDE
        there, *aside = np.moveaxis(function.values(np.ix_(*lines)), axis, 0)
        # A test that only mends a formula, as in where(x == 0, 1, sin(x)/x), doesn't stand out.
        noise = 100 * np.ptp(aside, axis=0) + 1e-6 * np.abs(there)
        if (np.abs(there - aside[1]) > noise).any():
            return axis, root
    return None


def _roots(function: FieldFunction) -> Iterator[tuple[int, float, bool]]:
    """Where tests for equality in one coordinate hold, and whether the grid has a point there."""
    if function.field.formula is None:
        return
    tests = [node for node in function.field.formula.tree.walk() if node.operation in ("==", "!=")]
    for test in tests[:_MOST_TESTS]:
        axes = [axis for axis, name in enumerate(function.names) if name in test.names]
        if len(axes) == 1:
            yield from _roots_along(function, axes[0], *test.operands)


def _roots_along(
    function: FieldFunction, axis: int, a: Node, b: Node
) -> Iterator[tuple[int, float, bool]]:
    name, points = function.names[axis], function.points[axis]
    difference, is_equal = evaluator(Node("-", a, b)), evaluator(Node("==", a, b))
    samples = np.linspace(points[0], points[-1], 1025)
    is_below = difference(function.constants | {name: samples}) < 0
    crossings = np.flatnonzero(is_below[:-1] != is_below[1:])[:_MOST_ROOTS]
    if not len(crossings):
        return
    old, new = samples[crossings], samples[crossings + 1]
    for _ in range(6):  # the secant method
        before, now = difference(function.constants | {name: np.array([old, new])})
        old, new = new, np.where(now == before, new, new - now * (new - old) / (now - before))
    after = np.clip(np.searchsorted(points, new), 1, len(points) - 1)
    holds = is_equal(function.constants | {name: np.array([new, points[after - 1], points[after]])})
    for root, (is_root, *at_points) in zip(new.tolist(), holds.T, strict=True):
        if is_root and points[0] <= root <= points[-1]:
            yield axis, root, any(at_points)
