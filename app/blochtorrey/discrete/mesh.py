"""A problem's points and levels, whoever holds them. Making a mesh allocates nothing."""

import copy
import math
from functools import cached_property

import numpy as np

from blochtorrey.discrete.axes.axis import Axis
from blochtorrey.discrete.timeline import GradedTimeline, Timeline, UniformTimeline
from blochtorrey.errors import InputError
from blochtorrey.model.problem import Problem, data_of, is_graded
from blochtorrey.model.problem_data import ProblemData
from blochtorrey.model.sizes import Sizes
from blochtorrey.numerics.point_values import Places


class Mesh:
    """The axes and the time levels of `problem` at those `sizes`."""

    def __init__(self, problem: Problem, sizes: Sizes) -> None:
        self._problem, self.sizes, self.data = problem, sizes, data_of(problem)
        self.boundary, self.is_fitted = self.data.boundary, problem.space_mesh == "fitted"
        betas, boundary = self.data.beta, self.boundary
        self.axes = tuple(
            Axis((low, high), beta, nx, faces, self.is_fitted, boundary.wall_mirrors)
            for (low, high), beta, nx, faces in zip(
                problem.domain, betas, sizes.nx, boundary.faces, strict=True
            )
        )

    @property
    def points(self) -> tuple[int, ...]:
        """The unknowns along each axis. Along the first, each compartment has its own."""
        first, *others = (axis.size for axis in self.axes)
        return (first * len(self.data.parts), *others)

    @property
    def unknowns(self) -> int:
        return math.prod(self.points) * (self.sizes.nt - 1)

    def of(self, part: ProblemData) -> "Mesh":
        """The same axes and levels for one compartment."""
        other = copy.copy(self)
        other.data, other.boundary, other.timeline = part, part.boundary, self.timeline
        return other

    @cached_property
    def compartments(self) -> np.ndarray | None:
        """The number of the one that holds each of the results' points; None if there are none."""
        if not self.data.compartments or self.data.partition is None:
            return None
        return self.data.partition.holders(np.ix_(*(axis.points for axis in self.axes)))

    def at(self, places: np.ndarray) -> Places:
        """The `places` [place, axis] among the results' points."""
        lines, partition = [axis.line for axis in self.axes], self.data.partition
        if self.compartments is None or partition is None:
            return Places(lines, places)
        return Places(lines, places, self.compartments, partition.holders(places.T))

    @cached_property
    def axis_scales(self) -> tuple[float, ...]:
        """What multiplies each axis's κG, once the equation is multiplied by `scale`."""
        return tuple(self.scale / axis.spacing**axis.beta for axis in self.axes)

    @cached_property
    def scale(self) -> float:
        """h^β of the first axis. Every equation is multiplied by it, as in the paper's (2.5)."""
        lengths = (*(axis.spacing for axis in self.axes), self._problem.t_final)
        if not all(1e-50 < length < 1e50 for length in lengths):
            raise InputError("domain or t_final is too extreme for double precision; change units")
        return self.axes[0].spacing ** self.axes[0].beta

    @cached_property
    def timeline(self) -> Timeline:
        kind = GradedTimeline if is_graded(self._problem) else UniformTimeline
        return kind(self._problem, self.sizes.nt, self.scale)
