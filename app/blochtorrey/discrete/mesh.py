"""A problem's points and levels, whoever holds them. Making a mesh allocates nothing."""

import math
from functools import cached_property

from blochtorrey.discrete.axis import Axis
from blochtorrey.discrete.fitted_axis import FittedAxis
from blochtorrey.discrete.timeline import GradedTimeline, Timeline, UniformTimeline
from blochtorrey.discrete.valued_axis import ValuedAxis, ValuedOperator
from blochtorrey.discrete.walled_axis import WalledAxis
from blochtorrey.errors import InputError
from blochtorrey.model.problem import Problem, is_graded, terms_of
from blochtorrey.model.sizes import Sizes


class Mesh:
    def __init__(self, problem: Problem, sizes: Sizes) -> None:
        self._problem, self.sizes = problem, sizes
        self.walls, self.is_fitted = terms_of(problem).walls, problem.space_mesh == "fitted"
        self.axes = tuple(map(self._axis, range(len(sizes.nx))))
        self.points = tuple(axis.operator.size for axis in self.axes)  # that are unknown
        self.has_walls = self.walls.region is not None or any(
            isinstance(a, WalledAxis) for a in self.axes
        )
        self.unknowns = math.prod(self.points) * (sizes.nt - 1)

    def _axis(self, number: int) -> Axis:
        (low, high), faces = self._problem.domain[number], self.walls.faces[number]
        beta, count = terms_of(self._problem).beta[number], self.sizes.nx[number]
        if faces != ValuedAxis.faces:
            return WalledAxis(low, high, beta, count, faces, self.is_fitted, self.walls.reflects)
        kind = FittedAxis if self.is_fitted else ValuedAxis
        return kind(low, high, ValuedOperator(beta, count))

    @cached_property
    def axis_scales(self) -> tuple[float, ...]:
        """What multiplies each axis's κG, once the equation is multiplied by `scale`."""
        return tuple(self.scale / axis.spacing**axis.operator.beta for axis in self.axes)

    @cached_property
    def scale(self) -> float:
        """h^β of the first axis. Every equation is multiplied by it, as in the paper's (2.5)."""
        lengths = (*(axis.spacing for axis in self.axes), self._problem.t_final)
        if not all(1e-50 < length < 1e50 for length in lengths):
            raise InputError("domain or t_final is too extreme for double precision; change units")
        return self.axes[0].spacing ** self.axes[0].operator.beta

    @cached_property
    def timeline(self) -> Timeline:
        kind = GradedTimeline if is_graded(self._problem) else UniformTimeline
        return kind(self._problem, self.sizes.nt, self.scale)
