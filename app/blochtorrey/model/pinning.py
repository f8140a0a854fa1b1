"""Data whose meaning depends on the grid: arrays, and formulas that use nx or nt.

Pinning fixes them as functions of x and t, so that runs on different grids solve one problem.
"""

import dataclasses
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from blochtorrey.checks import AXIS_NAMES, per_axis
from blochtorrey.expression.notation import respelled
from blochtorrey.expression.tree import SPACE, has_point_test
from blochtorrey.model.arrays.kinds import PinnedArray, VoxelArray, centres, values_of
from blochtorrey.model.arrays.places import coordinates_of, slice_among
from blochtorrey.model.compartments import OWN_DATA
from blochtorrey.model.fields import Field
from blochtorrey.model.problem import Problem, boundary_of, data_of
from blochtorrey.model.problem_data import ProblemData
from blochtorrey.model.sizes import Sizes


def interpolation_notes(problem: Problem, sizes: Sizes) -> list[str]:
    """A note to the user for each array that must be interpolated to the grid of `sizes`."""
    notes = []
    for field in _fields(problem):
        is_interpolable = field.array is not None and not isinstance(field.array, VoxelArray)
        if is_interpolable and (ranges := list(_off_grid(problem, field, sizes))):
            notes.append(f"{field.key} was interpolated from {' and '.join(ranges)}")
    return list(dict.fromkeys(notes))


def pinned(problem: Problem, sizes: Sizes | None, times: np.ndarray | None) -> Problem:
    """A copy of `problem` whose data mean on every grid what they mean at `sizes` and `times`.

    Arrays get fixed coordinates, and nx and nt in formulas become numbers. Without `sizes`, arrays
    reach from face to face and from 0 to t_final.

    A formula that tests for one point, such as where(x == 0.5, nx, 0), keeps its nx and nt: with
    a fixed number in their place it would lose its weight on a finer grid.
    """

    def pin(field: Field, given: Any) -> Any:
        if isinstance(field.array, np.ndarray):
            places = _places(problem, field, sizes)
            return PinnedArray(field.array, places, _times(problem, field, sizes, times))
        if field.formula is None or sizes is None:
            return given
        tree, counts = field.formula.tree, {}
        if "nx" in tree.names and len(set(sizes.nx)) == 1:
            counts["nx"] = sizes.nx[0], SPACE
        if "nt" in tree.names:
            counts["nt"] = sizes.nt, frozenset("t")
        for name, (count, coordinates) in counts.items():
            if not has_point_test(tree, coordinates):
                given = re.sub(rf"\b{name}\b", str(count), respelled(given))
        return given

    def pin_key(part: ProblemData, key: str, given: Any) -> Any:
        if key != "kappa":
            field = part.coefficients.get(key) or getattr(part, key)
            return given if field is None else pin(field, given)
        by_field = dict(zip(part.kappa, per_axis(key, given, len(part.kappa)), strict=True))
        kappas = {field: pin(field, each) for field, each in by_field.items()}
        if all(kappas[field] is each for field, each in by_field.items()):
            return given
        return [kappas[field] for field in part.kappa] if len(kappas) > 1 else kappas[part.kappa[0]]

    data, changes = data_of(problem), {}
    parts = list(zip(data.parts, problem.compartments or [{}], strict=True))
    for key in (*OWN_DATA, "exact", *data.coefficients):
        for heir in [part for part, own in parts if key not in own][:1]:
            changes[key] = pin_key(heir, key, getattr(problem, key))
    if problem.compartments:
        changes["compartments"] = [
            {**own, **{key: pin_key(part, key, own[key]) for key in OWN_DATA if key in own}}
            for part, own in parts
        ]
    if problem.boundary:
        changes["boundary"] = dict(boundary_of(problem))
        for field in (*data.boundary.fields, *data.boundary.reactions):
            _, face, *name = field.key.split(".")
            table, given = changes["boundary"], pin(field, field.given)
            if given is not field.given:
                table[face] = {**table[face], name[0]: given} if name else given
    return dataclasses.replace(problem, **changes)


def _fields(problem: Problem) -> list[Field]:
    data = data_of(problem)
    singles = data.every("initial", "source", "exact", "reaction", "t2")
    return [*singles, *data.coefficients.values(), *data.every("kappa")]


def _places(problem: Problem, field: Field, sizes: Sizes | None) -> tuple[np.ndarray, ...]:
    assert field.array is not None
    nx = None if sizes is None else sizes.nx
    is_fitted, is_cell_centred = (
        problem.space_mesh == "fitted",
        data_of(problem).boundary.is_cell_centred,
    )
    return coordinates_of(field.key, field.array, problem.domain, nx, is_fitted, is_cell_centred)


def _level_count(field: Field) -> int:
    assert field.array is not None
    return len(values_of(np.asanyarray(field.array)))


def _times(
    problem: Problem, field: Field, sizes: Sizes | None, levels: np.ndarray | None
) -> np.ndarray | None:
    """The times of an array's first axis: the run's `levels` if as many, else equally spaced."""
    if not field.varies_in_time:
        return None
    if sizes is not None and _level_count(field) == sizes.nt + 1:
        assert levels is not None
        return np.array(levels, dtype=float)
    return np.linspace(0, problem.t_final, _level_count(field))


def _off_grid(problem: Problem, field: Field, sizes: Sizes) -> Iterator[str]:
    """Describes the array's coordinates along each axis on which they differ from the grid's."""
    if field.varies_in_time:
        count = _level_count(field)
        if count != sizes.nt + 1:
            yield _described(count, "t", 0, problem.t_final)
    for axis, places in enumerate(_places(problem, field, sizes)):
        if not _is_on_points(problem, axis, places, sizes.nx[axis]):
            yield _described(len(places), AXIS_NAMES[axis], places.min(), places.max())


def _is_on_points(problem: Problem, axis: int, places: np.ndarray, nx: int) -> bool:
    data, (low, high) = data_of(problem), problem.domain[axis]
    if data.boundary.is_cell_centred[axis]:
        return bool(slice_among(places, centres((low, high), nx))) and len(places) == nx
    is_shifted = problem.space_mesh == "fitted" and data.beta[axis] < 2
    is_plain = data.boundary.dirichlet_faces[axis] == 2 and not is_shifted
    return is_plain and bool(slice_among(places, np.linspace(low, high, nx + 1)))


def _described(count: int, name: str, first: float, last: float) -> str:
    if count == 1:
        return f"one value for all {name}"
    return f"{count} values at {name} = {first:g} to {last:g}"
