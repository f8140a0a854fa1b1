"""κ off the unknowns, where the scheme needs it: on faces, and between neighbours.

Layers in series add their resistances, so what counts between two points is the harmonic mean of
κ. Fitted points take it, and a jump then costs no order at β = 2, wherever it lies.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.discrete.diffusivity import Diffusivity
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.timeline import Instants
from blochtorrey.model.arrays.kinds import VoxelArray, values_of
from blochtorrey.model.boundary.table import Place
from blochtorrey.model.fields import Field
from blochtorrey.runtime.petsc import shared_errors

_JUMP = 0.02  # a relative change between neighbours, above which it is looked into
_HALVINGS = 24
_STEEP = 4  # the most by which κ on a face may differ from κ one step inside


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
            held = np.clip(np.where(np.isnan(there), near, there), near / _STEEP, near * _STEEP)
            held = np.where((near > 0) & (near < np.inf), held, np.nan)
            on_faces[axis, side] = np.array(held * grid.mesh.axis_scales[axis], ndmin=len(face) + 1)
    return replace(kappa, on_faces=on_faces)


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
