"""Warnings about what a grid misses of a region, and of the data beside a wall or a face."""

from collections.abc import Iterator, Sequence

import numpy as np

from blochtorrey.model.checks import AXIS_NAMES
from blochtorrey.model.features.drawing import drawn
from blochtorrey.model.features.edge_layers import about_edge_layer
from blochtorrey.model.features.thin_walls import about_region
from blochtorrey.model.features.wall_patches import about_wall_patch
from blochtorrey.model.fields import Field
from blochtorrey.model.jumps import may_jump
from blochtorrey.model.problem import Problem, terms_of


def unseen_at_walls(
    problem: Problem, axes: Sequence[np.ndarray], times: np.ndarray
) -> dict[str, tuple[str, int]]:
    """For each key that has such a feature, a warning and the nx that would do."""
    walls = terms_of(problem).walls
    found: dict[str, tuple[str, int] | None] = {}
    with np.errstate(all="ignore"):
        if walls.region is not None and (drawing := drawn(walls.region, axes)):
            found["region"] = about_region(walls, drawing)
            if not found["region"]:  # a wall that is missed has values that are missed
                found["boundary.region"] = about_wall_patch(walls, drawing, axes, times)
        for field, fixed in _sampled_at_points(problem):
            if may_jump(field):
                found[field.key] = about_edge_layer(field, axes, times, fixed, walls.region)
    return {key: each for key, each in found.items() if each is not None}


def _sampled_at_points(problem: Problem) -> Iterator[tuple[Field, dict[str, float]]]:
    """Each with the coordinate that is fixed, if it lies on a face.

    In a box the other data have averages that reach the faces, or are compared with those.
    """
    terms = terms_of(problem)
    walls, in_space, on_faces = terms.walls, [*terms.kappa, terms.reaction], terms.walls.values
    if walls.region is not None:
        in_space, on_faces = [*in_space, terms.source, terms.initial, terms.t2], walls.on_faces
    for field in filter(None, dict.fromkeys(in_space)):
        yield field, {}
    for (axis, side), field in on_faces.items():
        yield field, {AXIS_NAMES[axis]: problem.domain[axis][side]}
