"""Data that have no effect, or not the one meant: point masses and tests that miss, idle faces."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from blochtorrey.accuracy.resolution.profiles import Profile, profiles_of
from blochtorrey.checks import AXIS_NAMES
from blochtorrey.discrete.equation import Equation
from blochtorrey.expression.formula import evaluator
from blochtorrey.expression.tree import Node
from blochtorrey.model.boundary.all_conditions import Boundary
from blochtorrey.model.problem import Problem, data_of, is_graded
from blochtorrey.numerics.hats import reaches
from blochtorrey.runtime.petsc import shared_errors

_MOST_TESTS = 16
_MOST_ROOTS = 4  # of one test
_ASIDE = np.array([0, -1e-4, -1e-7, 1e-7, 1e-4])  # as shares of the axis
_AROUND = np.linspace(-1.5, 1.5, 7)  # in steps: the cells that share a mass
_ELSEWHERE = np.array([0.13, 0.37, 0.5, 0.61, 0.89])


def about_unreached_faces(equation: Equation) -> list[str]:
    """Warnings about values and fluxes on faces that a region doesn't touch. Collective."""
    grid, given = equation.result_grid, equation.data.boundary.on_faces
    with shared_errors(equation.comm):
        is_open = [grid.geometry.open_face(*place).any() for place, _ in given]
    keys = (
        field.key.removeprefix("slope of ")
        for (_, field), count in zip(given, equation.layout.reduce(is_open), strict=True)
        if not count and field.constant != 0
    )
    cause = "since the region doesn't reach that face"
    return [f"{key} has no effect, {cause}" for key in dict.fromkeys(keys)]


def about_single_points(
    problem: Problem, axes: Sequence[np.ndarray], times: np.ndarray
) -> list[str]:
    """Warnings about deltas, and about tests such as x == 0.71, that the grid can't honour."""
    boundary, found = data_of(problem).boundary, dict[str, str]()
    with np.errstate(all="ignore"):
        for profile in profiles_of(problem, axes, times):
            texts = [*_about_masses(profile, boundary), *_about_tests(profile, is_graded(problem))]
            if texts:
                found.setdefault(profile.field.key, f"{profile.field.key} has {texts[0]}")
    return list(found.values())


def _about_masses(profile: Profile, boundary: Boundary) -> Iterator[str]:
    formula, region = profile.field.formula, profile.region
    for product in formula.products if formula is not None and formula.has_masses else ():
        place = {
            name: float(evaluator(position)(profile.constants)) + 0.0
            for name, position in sorted(product.masses.items())
            if position.names <= profile.constants.keys()
        }
        around = []
        for name, at in place.items():
            low, high = profile.grid[name][[0, -1]]
            face = boundary.faces[AXIS_NAMES.index(name)][int(at >= high)]
            if not (low < at < high if face.has_value else reaches(low, high, at)):
                yield f"a delta at {name} = {at:g}, not inside the domain, so it has no effect"
            step = np.diff(profile.grid[name]).max()
            around.append(np.clip(at + step * _AROUND, low + 1e-6 * step, high - 1e-6 * step))
        if region is None or len(place) < len(profile.axes):  # a line may cross the region
            continue
        centre = [np.array([at]) for at in place.values()]
        if boundary.region is not None and not boundary.region.contains(centre).any():
            where = ", ".join(f"{name} = {at:g}" for name, at in place.items())
            yield f"a delta at {where}, which is not inside the region"
        near = region.contains(np.ix_(*around))
        if boundary.wall_mirrors and near.any() and not near.all():
            yield "a delta so near a wall that its mass may not be 1; raise nx or move it"


def _about_tests(profile: Profile, is_graded: bool) -> Iterator[str]:
    for axis, position in _missed_points(profile):
        name, points = profile.names[axis], profile.points[axis]
        nearest = float(points[np.abs(points - position).argmin()])
        remedy = f"move it to the nearest, {name} = {nearest!r}"
        share = (position - points[0]) / (points[-1] - points[0])
        fraction = Fraction(share).limit_denominator(100_000)
        if abs(fraction - share) < 1e-15:
            mesh = 'time_mesh = "uniform" with ' if name == "t" and is_graded else ""
            size = "nt" if name == "t" else "nx"
            remedy = f"use {mesh}a multiple of {fraction.denominator} for {size}, or {remedy}"
        yield (
            f"a value of its own just at {name} = {position:.12g}; the grid has no "
            f"{'level' if name == 't' else 'point'} there, so it misses it; {remedy}"
        )


def _missed_points(profile: Profile) -> Iterator[tuple[int, float]]:
    """The axis and position of each test that gives a value where the grid has no point."""
    roots = list(_roots(profile))
    for axis, root, is_on_grid in roots:
        if is_on_grid:
            continue
        extents = profile.high - profile.low
        lines = [
            np.append(low + extent * _ELSEWHERE, [at for j, at, _ in roots if j == i][:_MOST_ROOTS])
            for i, (low, extent) in enumerate(zip(profile.low, extents, strict=True))
        ]
        lines[axis] = root + extents[axis] * _ASIDE
        there, *aside = np.moveaxis(profile.values(np.ix_(*lines)), axis, 0)
        # A test that only mends a formula, as in where(x == 0, 1, sin(x)/x), doesn't stand out.
        noise = 100 * np.ptp(aside, axis=0) + 1e-6 * np.abs(there)
        if (np.abs(there - aside[1]) > noise).any():
            yield axis, root


def _roots(profile: Profile) -> Iterator[tuple[int, float, bool]]:
    """Where tests for equality in one coordinate hold, and whether the grid has a point there."""
    if profile.field.formula is None:
        return
    tests = [node for node in profile.field.formula.tree.walk() if node.operation in ("==", "!=")]
    for test in tests[:_MOST_TESTS]:
        axes = [axis for axis, name in enumerate(profile.names) if name in test.names]
        if len(axes) == 1:
            yield from _roots_along(profile, axes[0], *test.operands)


def _roots_along(
    profile: Profile, axis: int, a: Node, b: Node
) -> Iterator[tuple[int, float, bool]]:
    name, points = profile.names[axis], profile.points[axis]
    difference, is_equal = evaluator(Node("-", a, b)), evaluator(Node("==", a, b))
    samples = np.linspace(points[0], points[-1], 1025)
    is_below = difference(profile.constants | {name: samples}) < 0
    crossings = np.flatnonzero(is_below[:-1] != is_below[1:])[:_MOST_ROOTS]
    if not len(crossings):
        return
    old, new = samples[crossings], samples[crossings + 1]
    for _ in range(6):  # the secant method
        before, now = difference(profile.constants | {name: np.array([old, new])})
        old, new = new, np.where(now == before, new, new - now * (new - old) / (now - before))
    after = np.clip(np.searchsorted(points, new), 1, len(points) - 1)
    holds = is_equal(profile.constants | {name: np.array([new, points[after - 1], points[after]])})
    for root, (is_root, *at_points) in zip(new.tolist(), holds.T, strict=True):
        if is_root and points[0] <= root <= points[-1]:
            yield axis, root, any(at_points)
