"""A problem's data as functions that can be read between the grid's points."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.expression.tree import SPACE
from blochtorrey.model.arrays.kinds import PinnedArray, values_of
from blochtorrey.model.discontinuities import may_jump
from blochtorrey.model.field_function import FieldFunction
from blochtorrey.model.fields import Field
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.model.problem_data import ProblemData
from blochtorrey.model.region import Region

_LEAST_HEIGHT, _LEAST_IN_ARRAY = 0.02, 0.3  # as shares of the range; measured data are noisy
_ENTRIES_AT_ONCE = 2**20  # an array may be a file that is larger than memory


class Profile(FieldFunction):
    """A `field` on the `grid`, with the `region` in which it acts, and how the scheme reads it."""

    least_height = _LEAST_HEIGHT  # of a bump that matters
    is_averaged = False  # over cells, where it is rough
    is_read_at_edges = False  # at points only, though its value by a face or wall matters
    is_on_wall = False  # and so has no meaning elsewhere
    samples: np.ndarray | None = None  # the places at which an array gives it

    def __init__(
        self,
        field: Field,
        grid: Mapping[str, np.ndarray],
        fixed: Mapping[str, float],
        region: Region | None,
    ) -> None:
        super().__init__(field, grid, fixed)
        self.grid, self.fixed, self.region = grid, dict[str, Any](fixed), region
        self.axes = [grid[name] for name in AXIS_NAMES if name in grid]

    def is_outside(self, places: np.ndarray) -> np.ndarray:
        """Whether places[..., axis] lie outside the region, wherever the other coordinates are."""
        known = self.fixed | {name: places[..., axis, None] for axis, name in enumerate(self.names)}
        if self.region is None or SPACE.isdisjoint(self.names):
            return np.zeros(places.shape[:-1], bool)
        free = {n: a for n, a in zip(AXIS_NAMES, self.axes, strict=False) if n not in known}
        known |= zip(free, (each.ravel() for each in np.meshgrid(*free.values())), strict=True)
        inside = self.region.contains([np.asarray(known[n]) for n in AXIS_NAMES[: len(self.axes)]])
        return np.asarray(~inside.any(axis=-1))


def profiles_of(
    problem: Problem, axes: Sequence[np.ndarray], times: np.ndarray
) -> Iterator[Profile]:
    """One for each key that varies, in each compartment.

    `axes` include the faces, and `times` t = 0.
    """
    grid = {"t": times, **dict(zip(AXIS_NAMES, axes, strict=False))}
    for part in data_of(problem).parts:
        yield from _of_part(problem, part, grid)


def _of_part(
    problem: Problem, data: ProblemData, grid: Mapping[str, np.ndarray]
) -> Iterator[Profile]:
    boundary, region, any_u = data.boundary, data.boundary.region, {"u": 0.37}  # not a special one
    # In a box these have averages that reach the faces, or are compared with those.
    averaged = [data.source, data.initial, data.t2]
    fields: list[tuple[Field | None, dict[str, float]]] = [(each, {}) for each in averaged]
    for (axis, side), face in boundary.on_faces:
        fields.append((face, {AXIS_NAMES[axis]: problem.domain[axis][side]}))
    on_wall = [*boundary.on_wall, boundary.wall and boundary.wall.reaction]
    for place, condition in boundary.conditions:
        at = {} if place is None else {AXIS_NAMES[place[0]]: problem.domain[place[0]][place[1]]}
        fields.append((condition.reaction, at | any_u))
    others = (*boundary.on_wall, *dict.fromkeys(data.kappa), *data.coefficients.values())
    fields += [(each, {}) for each in others]
    fields.append((data.reaction, any_u))
    for field, fixed in fields:
        if field is not None and field.is_function and field.variables - fixed.keys():
            profile, is_in_box = Profile(field, grid, fixed, region), region is None
            profile.is_on_wall = field in on_wall and bool(field.variables & SPACE)
            profile.is_averaged = is_in_box and field in averaged and problem.space_mesh == "fitted"
            reaches_faces = is_in_box and field in (*averaged, *boundary.fluxes.values())
            profile.is_read_at_edges = profile.is_on_wall or (may_jump(field) and not reaches_faces)
            yield profile
        elif field is not None and field.array is not None and field.varies_in_time:
            yield from _of_array(field, grid["t"])


def _of_array(field: Field, levels: np.ndarray) -> Iterator[Profile]:
    """The sum of its magnitudes as a function of time, unless it is given at the `levels`."""
    assert field.array is not None
    values = values_of(field.array)
    if isinstance(field.array, PinnedArray) and field.array.times is not None:
        times = field.array.times
    elif len(values) == len(levels):
        return
    else:
        times = np.linspace(0, levels[-1], len(values))
    parts = np.array_split(values, min(values.size // _ENTRIES_AT_ONCE + 1, len(values)))
    sizes = np.concatenate([np.nansum(np.abs(p).reshape(len(p), -1), axis=1) for p in parts])
    series = Field(field.key, lambda t: np.interp(t, times, sizes), ["t"], {})
    profile = Profile(series, {"t": levels}, {}, None)
    profile.least_height, profile.samples = _LEAST_IN_ARRAY, times
    yield profile
