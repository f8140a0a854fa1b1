"""Warnings about data with features that fall between a grid's levels or points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from blochtorrey.accuracy.resolution.array_pulses import Pulse, find_missed_pulse
from blochtorrey.accuracy.resolution.at_walls import unresolved_at_walls
from blochtorrey.accuracy.resolution.bumps import Bump, find_bumps
from blochtorrey.accuracy.resolution.cover import Cover
from blochtorrey.accuracy.resolution.missed_points import find_missed_point
from blochtorrey.accuracy.resolution.out_of_reach import (
    about_lost_mass,
    about_mass_by_wall,
    lies_outside,
)
from blochtorrey.accuracy.resolution.suspects import find_suspects
from blochtorrey.checks import AXIS_NAMES
from blochtorrey.model.boundary.all_conditions import Boundary
from blochtorrey.model.field_function import FieldFunction
from blochtorrey.model.fields import Field
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.model.problem import is_graded as has_graded_levels

_CELLS_ACROSS = 8  # a feature that is resolved
_MANY_STEPS = 2000


@dataclass(frozen=True)
class Unresolved:
    """A feature that the grid misses, and the sizes or breaks with which it would not."""

    text: str
    nx: int = 0
    nt: int = 0
    breaks: tuple[float, ...] = ()


def unresolved_features(
    problem: Problem, axes: Sequence[np.ndarray], times: np.ndarray
) -> list[str]:
    """A warning for each key of the problem that has a feature which the grid doesn't resolve."""
    return [unresolved.text for unresolved in find_unresolved(problem, axes, times)]


def find_unresolved(
    problem: Problem, axes: Sequence[np.ndarray], times: np.ndarray
) -> list[Unresolved]:
    """Each key's worst unresolved feature. `axes` include the faces, and `times` t = 0.

    Callables are called at further points, so call this after the solve: one that draws random
    numbers then still gives the solver the same ones.
    """
    data = data_of(problem)
    grid = {"t": times, **dict(zip(AXIS_NAMES, axes, strict=False))}
    fields: list[tuple[Field | None, dict[str, float]]] = [
        (data.source, {}),
        (data.initial, {}),
        (data.t2, {}),
    ]
    is_fitted = problem.space_mesh == "fitted" and data.boundary.region is None
    for (axis, side), face in data.boundary.on_faces:
        fields.append((face, {AXIS_NAMES[axis]: problem.domain[axis][side]}))
    if (wall := data.boundary.wall_value) is not None and wall.variables == {"t"}:
        fields.append((wall, {}))
    fields += [(each, {}) for each in (*dict.fromkeys(data.kappa), *data.coefficients.values())]
    if (reaction := data.reaction) is not None:
        fields.append((reaction, {"u": 0.37}))  # any value will do at which it is not special
    found: dict[str, Unresolved] = {}
    at_walls = {
        key: Unresolved(*each) for key, each in unresolved_at_walls(problem, axes, times).items()
    }
    for field, fixed in fields:
        if field is not None and field.is_function and field.variables - fixed.keys():
            function = FieldFunction(field, grid, fixed)
            is_averaged = is_fitted and field in (data.source, data.initial, data.t2)
            cover = Cover(function, axes, times) if is_averaged else None
            with np.errstate(all="ignore"):
                unresolved = _worst(function, cover, data.boundary, has_graded_levels(problem))
            if unresolved is not None and field is reaction and not field.varies_in_time:
                # With no nx, so that a tolerance keeps the grids of earlier releases.
                unresolved = at_walls.get(field.key, Unresolved(unresolved.text))
            if unresolved is not None:
                found.setdefault(field.key, unresolved)
        elif field is not None and (pulse := find_missed_pulse(field, times)) is not None:
            found.setdefault(field.key, _of_array(field.key, pulse, times))
    return list((at_walls | found).values())


def _of_array(key: str, pulse: Pulse, times: np.ndarray) -> Unresolved:
    nt = _rounded_up(_CELLS_ACROSS * pulse.step * (len(times) - 1) / (pulse.end - pulse.start))
    text = (
        f"the array for {key} changes briefly between t = {pulse.start:g} and {pulse.end:g}; the "
        f"grid's spacing there is {pulse.step:.2g}, so it misses that; use nt = {nt} or more"
    )
    return Unresolved(text, nt=nt, breaks=(pulse.start, pulse.end))


def _worst(
    function: FieldFunction, cover: Cover | None, boundary: Boundary, is_graded: bool
) -> Unresolved | None:
    if text := about_lost_mass(function, boundary) or about_mass_by_wall(function, boundary):
        return Unresolved(text)
    if (missed := find_missed_point(function)) is not None:
        return Unresolved(_about_point(function, *missed, is_graded))
    suspects, least = find_suspects(function)
    bumps = list(find_bumps(function, suspects, least)) if len(suspects) else []
    # A formula in nx or nt, such as a unit mass on one point, is fitted to the grid on purpose.
    bumps = [bump for bump in bumps if not (bump.is_touched and _follows_grid(function, bump))]
    bumps = [bump for bump in bumps if not lies_outside(function, bump, boundary)]
    if cover is not None:
        bumps = list(filter(None, map(cover.remainder, bumps)))
    if not bumps:
        return None
    bump = max(bumps, key=_narrowness)
    counts = _counts(function, bump, is_uniform=False)
    return Unresolved(
        _about_bump(function, bump, is_graded), **counts, breaks=_around(function, bump)
    )


def _narrowness(bump: Bump) -> float:
    return max(bump.cell[axis] / width for axis, width in bump.widths.items())


def _size_key(name: str) -> str:
    return "nt" if name == "t" else "nx"


def _follows_grid(function: FieldFunction, bump: Bump) -> bool:
    used = function.field.formula.tree.names if function.field.formula is not None else frozenset()
    return all(_size_key(function.names[axis]) in used for axis in bump.widths)


def _about_bump(function: FieldFunction, bump: Bump, is_graded: bool) -> str:
    places, widths, cells = [], [], []
    for axis, width in bump.widths.items():
        name, digits = function.names[axis], 1 - math.floor(math.log10(width))
        places.append(f"{name} = {round(float(bump.centre[axis]), digits) + 0.0:.12g}")
        widths.append(f"{width:.2g}")
        cells.append(f"{bump.cell[axis]:.2g}")
    effect = "gives it the wrong weight" if bump.is_touched else "misses it"
    remedy = _remedy(function, bump, is_graded)
    if _follows_grid(function, bump):
        remedy = f"centre it on a point of the grid, or fix its width and {remedy}"
    return (
        f"{function.field.key} has a {'peak' if bump.is_peak else 'dip'} "
        f"about {' by '.join(widths)} wide near {', '.join(places)}; "
        f"the grid's spacing there is {' by '.join(cells)}, so it {effect}; {remedy}"
    )


def _remedy(function: FieldFunction, bump: Bump, is_graded: bool) -> str:
    counts, uniform = (_counts(function, bump, is_uniform) for is_uniform in (False, is_graded))
    mesh = 'time_mesh = "uniform" with ' if uniform.get("nt", 0) < counts.get("nt", 0) else ""
    sizes = " and ".join(f"{key} = {n}" for key, n in (uniform if mesh else counts).items())
    if list(counts) != ["nt"] or counts["nt"] < _MANY_STEPS:
        return f"use {mesh}{sizes} or more"
    around = list(_around(function, bump))
    return f'use {mesh}{sizes} or more, or time_mesh = "graded" with breaks = {around}'


def _counts(function: FieldFunction, bump: Bump, is_uniform: bool) -> dict[str, int]:
    """The sizes that resolve `bump`, on levels like the grid's or on uniform ones."""
    counts: dict[str, float] = {}
    for axis, width in bump.widths.items():
        key = _size_key(function.names[axis])
        span = bump.cell[axis] * (len(function.points[axis]) - 1)
        if key == "nt" and is_uniform:
            span = function.high[axis] - function.low[axis]
        counts[key] = max(counts.get(key, 0), _CELLS_ACROSS * span / width)
    return {key: _rounded_up(count) for key, count in counts.items()}


def _around(function: FieldFunction, bump: Bump) -> tuple[float, ...]:
    """A time before `bump` and one after it, if it is brief."""
    for axis, width in bump.widths.items():
        if function.names[axis] == "t":
            digits, centre = 1 - math.floor(math.log10(width)), float(bump.centre[axis])
            sides = (round(centre + side * 2 * float(width), digits) for side in (-1, 1))
            return tuple(time for time in sides if time > 0)
    return ()


def _rounded_up(count: float) -> int:
    unit = 10 ** max(len(str(int(count))) - 2, 0)
    return math.ceil(count / unit) * unit


def _about_point(function: FieldFunction, axis: int, position: float, is_graded: bool) -> str:
    name, points = function.names[axis], function.points[axis]
    after = int(np.clip(np.searchsorted(points, position), 1, len(points) - 1))
    nearest = min(points[after - 1 : after + 1], key=lambda point: abs(point - position))
    remedy = f"move it to the nearest, {name} = {float(nearest)!r}"
    share = (position - points[0]) / (points[-1] - points[0])
    fraction = Fraction(share).limit_denominator(100_000)
    if abs(fraction - share) < 1e-15:
        mesh = 'time_mesh = "uniform" with ' if name == "t" and is_graded else ""
        remedy = (
            f"use {mesh}a multiple of {fraction.denominator} for {_size_key(name)}, or {remedy}"
        )
    return (
        f"{function.field.key} has a value of its own just at {name} = {position:.12g}; the grid "
        f"has no {'level' if name == 't' else 'point'} there, so it misses it; {remedy}"
    )
