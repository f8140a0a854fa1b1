"""κ on the grid: at the points, on faces and between neighbours, with the constants for it.

Layers in series add their resistances, so what counts between two points is the harmonic mean of
κ. Fitted points take it, and a jump then costs no order at β = 2, wherever it lies.
"""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.timeline import Instants
from blochtorrey.model.arrays.kinds import VoxelArray, values_of
from blochtorrey.model.boundary.table import Place
from blochtorrey.model.fields import Field
from blochtorrey.runtime.petsc import MPI, shared_errors

_JUMP = 0.02  # a relative change between neighbours, above which it is looked into
_HALVINGS = 24
_STEEP = 4  # the most by which κ on a face may differ from κ one step inside


@dataclass(frozen=True)
class Diffusivity:
    """κ for a window of levels. Arrays are indexed [t, x, y, z], and may have length 1 along any.

    Attributes:
        factors: κ of each axis, times what multiplies that axis's G in the scaled equation.
        means: The same for κ̄, the constant that stands for κ in the preconditioner.
        row_scale: κ̄/κ, or None if κ is constant and there is no region.
        row_scale_range: Its least and greatest value on all ranks.
        has_one_shape: Whether all axes and levels have the same κ, but for a factor.
        between: As `factors`, from each point to the next, where that is known.
        on_faces: As `factors`, on the faces that need it.
    """

    factors: tuple[np.ndarray, ...]
    means: tuple[float, ...]
    row_scale: np.ndarray | None
    row_scale_range: tuple[float, float] = (1.0, 1.0)
    has_one_shape: bool = True
    between: tuple[np.ndarray, ...] = ()
    on_faces: Mapping[Place, np.ndarray] = dataclasses.field(default_factory=dict)

    def of_means(self) -> "Diffusivity":
        """The constant κ̄ in place of κ."""
        shape = (1,) * self.factors[0].ndim
        return Diffusivity(tuple(np.full(shape, mean) for mean in self.means), self.means, None)

    def reciprocal(self) -> "Diffusivity":
        """κ̄²/κ in place of κ, with the same κ̄."""

        def inverted(axis: int, factor: np.ndarray) -> np.ndarray:
            return self.means[axis] * (self.means[axis] / factor)

        return replace(
            self,
            factors=tuple(inverted(*each) for each in enumerate(self.factors)),
            between=tuple(inverted(*each) for each in enumerate(self.between)),
            on_faces={place: inverted(place[0], k) for place, k in self.on_faces.items()},
        )


def at_levels(values: np.ndarray, levels: slice) -> np.ndarray:
    """Some `levels` of `values`, of which a single one stands for all."""
    return values if len(values) == 1 else values[levels]


def sample_diffusivity(grid: Grid, fields: Sequence[Field], levels: Instants) -> Diffusivity:
    """The `fields` of κ, one for each axis, at the points of `grid` and at `levels`. Collective."""
    with shared_errors(grid.layout.comm):
        values = {kappa: _values(grid, kappa, levels) for kappa in dict.fromkeys(fields)}
    return diffusivity_of(grid, [values[kappa] for kappa in fields])


def diffusivity_of(grid: Grid, kappas: Sequence[np.ndarray]) -> Diffusivity:
    """κ with those values for each axis, at the points of `grid`. Collective."""
    scales, is_one_field = grid.mesh.axis_scales, all(kappa is kappas[0] for kappa in kappas)
    # Outside a region the values are 0. A trial's coarse grid may have no others.
    lows = grid.layout.reduce([k.min(initial=1e300, where=k > 0) for k in kappas], MPI.MIN)
    highs = grid.layout.reduce([kappa.max(initial=0) for kappa in kappas], MPI.MAX)
    middles = np.where(lows == highs, lows, np.sqrt(lows) * np.sqrt(highs))
    if grid.geometry.has_wall:
        middles = np.where(highs > 0, middles, 1.0)
        kappas = [np.where(k > 0, k, middle) for k, middle in zip(kappas, middles, strict=True)]
    means = tuple(float(mean) for mean in middles * scales)
    factors = tuple(kappa * scale for kappa, scale in zip(kappas, scales, strict=True))
    if (lows == highs).all() and not grid.geometry.has_wall:
        return Diffusivity(factors, means, None).of_means()
    # Where the axes disagree, the geometric mean of their ratios splits the difference.
    logs = sum(np.log(middle / kappa) for middle, kappa in zip(middles, kappas, strict=True))
    row_scale = np.exp(logs / len(kappas))
    low, high = grid.layout.reduce(
        [-row_scale.min(initial=np.inf), row_scale.max(initial=0)], MPI.MAX
    )
    has_one_shape = len(row_scale) == 1 and (is_one_field or bool((lows >= highs).all()))
    return Diffusivity(factors, means, row_scale, (-low, high), has_one_shape)


def _values(grid: Grid, kappa: Field, levels: Instants) -> np.ndarray:
    if kappa.constant is not None:
        return np.full((1,) * (1 + len(grid.axes)), kappa.constant)
    wanted = levels if kappa.varies_in_time else levels[:1]
    values = np.empty((len(wanted), *grid.layout.shape))
    for chunk in grid.layout.level_chunks(len(wanted)):
        values[chunk] = grid.sample(kappa, wanted[chunk])
        is_good = (values[chunk] > 0) | ~grid.geometry.active
        kappa.require(is_good, values[chunk], grid.patch(wanted[chunk]), "positive")
    return values


def with_face_values(
    kappa: Diffusivity, grid: Grid, fields: Sequence[Field], at: Instants, places: Iterable[Place]
) -> Diffusivity:
    """`kappa` with its values on the faces at `places`. Collective.

    A κ that vanishes on a face, or has a pole there, is held near its value at the first point.
    Where it has no value at all, the result is NaN.
    """
    on_faces = {}
    with shared_errors(grid.layout.comm), np.errstate(all="ignore"):
        for axis, side in places:
            field = fields[axis]
            face, levels = grid.face(axis, side), at[: len(kappa.factors[axis])]
            place = face[axis].start + 1 - 2 * side
            first = (*face[:axis], slice(place, place + 1), *face[axis + 1 :])
            there, near = (field.evaluate(grid.patch(levels, box)) for box in (face, first))
            held = np.where((near > 0) & (near < np.inf), held_near(there, near), np.nan)
            on_faces[axis, side] = np.array(held * grid.mesh.axis_scales[axis], ndmin=len(face) + 1)
    return replace(kappa, on_faces=on_faces)


def held_near(there: np.ndarray, near: np.ndarray) -> np.ndarray:
    """κ on a face or a wall, kept from straying far from its value in the cell beside it."""
    return np.clip(np.where(np.isnan(there), near, there), near / _STEEP, near * _STEEP)


def with_harmonic_means(
    kappa: Diffusivity, grid: Grid, fields: Sequence[Field], at: Instants
) -> Diffusivity:
    """`kappa` with its values between neighbours. Collective."""
    layout, between = grid.layout, []
    inside = grid.geometry.inside.astype(float)
    for axis, (field, factor) in enumerate(zip(fields, kappa.factors, strict=True)):
        here = factor * np.ones(layout.shape)
        there = layout.rolled(axis, here, -1)
        resistance = (1 / here + 1 / there) / 2
        is_whole = inside * layout.rolled(axis, inside, -1) * (1 - grid.beside_face(axis, 1)) > 0
        index = np.nonzero(is_whole & (np.abs(there - here) > _JUMP * here))
        with shared_errors(layout.comm):
            if _is_known_between(field) and len(index[0]):
                found = _resistances(grid, field, at[: len(here)], axis, index)
                found /= grid.mesh.axis_scales[axis]
                resistance[index] = np.where(
                    (found > 0) & (found < np.inf), found, resistance[index]
                )
        between.append(1 / resistance)
    return replace(kappa, between=tuple(between))


def _is_known_between(field: Field) -> bool:
    return field.is_function or (isinstance(field.array, VoxelArray) and not field.varies_in_time)


def _resistances(
    grid: Grid, field: Field, at: Instants, axis: int, index: tuple[np.ndarray, ...]
) -> np.ndarray:
    """The mean of 1/κ from some points to the next. The half that changes more is halved again,
    and the other half is taken by the trapezoid rule."""
    patch, name = grid.patch(at), AXIS_NAMES[axis]
    starts = {key: np.broadcast_to(v, patch.shape)[index] for key, v in patch.coordinates.items()}
    constants = field.constants_on(patch.axes, patch.nt)

    def resistivity(shares: np.ndarray) -> np.ndarray:
        places = {key: values.copy() for key, values in starts.items()}
        places[name] += shares * grid.axes[axis].spacing
        if isinstance(field.array, VoxelArray):
            in_space = [places[key] for key in AXIS_NAMES[: len(patch.axes)]]
            return 1 / field.array.image.sample(values_of(field.array), in_space)
        return 1 / np.broadcast_to(field.call(constants | places, shares.shape), shares.shape)

    with np.errstate(all="ignore"):
        low, width = np.zeros(len(index[0])), 1.0
        first, last, total = resistivity(low), resistivity(low + 1), np.zeros(len(low))
        for _ in range(_HALVINGS):
            width /= 2
            middle = resistivity(low + width)
            is_early = np.abs(middle - first) > np.abs(last - middle)
            total += width * (middle + np.where(is_early, last, first)) / 2
            low = np.where(is_early, low, low + width)
            first, last = np.where(is_early, (first, middle), (middle, last))
        return total + width * (first + last) / 2
