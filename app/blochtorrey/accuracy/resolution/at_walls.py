"""Warnings about what a grid misses of a region, and of the data beside a wall or a face."""

from collections.abc import Iterator, Sequence

import numpy as np

from blochtorrey.accuracy.resolution.drawing import drawn
from blochtorrey.accuracy.resolution.edge_layers import about_edge_layer
from blochtorrey.accuracy.resolution.thin_walls import about_region
from blochtorrey.accuracy.resolution.wall_patches import about_wall_patch
from blochtorrey.checks import AXIS_NAMES
from blochtorrey.model.discontinuities import may_jump
from blochtorrey.model.fields import Field, interval_counts
from blochtorrey.model.problem import Problem, data_of


def unresolved_at_walls(
    problem: Problem, axes: Sequence[np.ndarray], times: np.ndarray
) -> dict[str, tuple[str, int]]:
    """For each key that has such a feature, a warning and the nx that would do."""
    boundary = data_of(problem).boundary
    found: dict[str, tuple[str, int] | None] = {}
    with np.errstate(all="ignore"):
        counts = interval_counts(axes, boundary.dirichlet_faces)
        if boundary.region is not None and (drawing := drawn(boundary.region, counts)):
            found["region"] = about_region(boundary, drawing)
            if not found["region"]:  # a wall that is missed has values that are missed
                found["boundary.region"] = about_wall_patch(boundary, drawing, axes, times)
        for field, fixed in _sampled_at_points(problem):
            if may_jump(field):
                found[field.key] = about_edge_layer(field, axes, times, fixed, boundary.region)
    return {key: each for key, each in found.items() if each is not None}


def _sampled_at_points(problem: Problem) -> Iterator[tuple[Field, dict[str, float]]]:
    """The fields sampled at points, each with the coordinate that its face fixes, if any.

    In a box the other data have averages that reach the faces, or are compared with those.
    """
    data = data_of(problem)
    boundary, in_space, on_faces = (
        data.boundary,
        [*data.kappa, *data.coefficients.values(), data.reaction],
        list(data.boundary.values.items()),
    )
    if boundary.region is not None:
        in_space, on_faces = [*in_space, data.source, data.initial, data.t2], boundary.on_faces
    for field in filter(None, dict.fromkeys(in_space)):
        yield field, {}
    for (axis, side), field in on_faces:
        yield field, {AXIS_NAMES[axis]: problem.domain[axis][side]}
