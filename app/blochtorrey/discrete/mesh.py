"""A problem's points and levels, whoever holds them. Making a mesh allocates nothing."""

import math
from functools import cached_property

from blochtorrey.discrete.axes.axis import Axis
from blochtorrey.discrete.timeline import GradedTimeline, Timeline, UniformTimeline
from blochtorrey.errors import InputError
from blochtorrey.model.problem import Problem, data_of, is_graded
from blochtorrey.model.sizes import Sizes


class Mesh:
    """The axes and the time levels of `problem` at those `sizes`."""

    def __init__(self, problem: Problem, sizes: Sizes) -> None:
        self._problem, self.sizes = problem, sizes
        self.boundary, self.is_fitted = data_of(problem).boundary, problem.space_mesh == "fitted"
        betas, boundary = data_of(problem).beta, self.boundary
        self.axes = tuple(
            Axis((low, high), beta, nx, faces, self.is_fitted, boundary.wall_mirrors)
            for (low, high), beta, nx, faces in zip(
                problem.domain, betas, sizes.nx, boundary.faces, strict=True
            )
        )
        self.points = tuple(axis.size for axis in self.axes)  # that are unknown
        self.unknowns = math.prod(self.points) * (sizes.nt - 1)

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
