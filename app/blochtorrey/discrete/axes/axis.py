"""One axis of a grid: where its points lie, and which matrix G acts on them."""

from functools import cached_property

import numpy as np

from blochtorrey.discrete.axes.boundary_layers import layer_shift
from blochtorrey.discrete.axes.circulant import MirroredOperator, PeriodicOperator
from blochtorrey.discrete.axes.mixed_faces import HalfOperator
from blochtorrey.discrete.axes.operator import Operator
from blochtorrey.discrete.axes.toeplitz import ToeplitzOperator
from blochtorrey.model.boundary.condition import Condition
from blochtorrey.numerics.point_values import Line


class Axis:
    """Equally spaced unknowns between the `ends`, which have the conditions `faces`.

    A Dirichlet face is a point of the grid, one step from the nearest unknown, or a little less if
    the axis `is_fitted`. Any other face lies half a step from it, so that the unknowns are the
    centres of cells. `nx` counts the intervals between two Dirichlet faces, and else the unknowns.

    Attributes:
        gaps: The distance from each face to the nearest unknown, in steps.
        unknown: Which of `points` are unknowns.
        operator: G. No jump is mirrored in a region's wall, so there it is that of the whole line.
        stand_in: The operator whose modes the preconditioner takes. It treats a face of the wall
            as a mirror if the `wall_mirrors`.
    """

    def __init__(
        self,
        ends: tuple[float, float],
        beta: float,
        nx: int,
        faces: tuple[Condition, Condition],
        is_fitted: bool,
        wall_mirrors: bool,
    ) -> None:
        (self._low, self._high), self.beta, self.faces = ends, beta, faces
        low, high = (face.has_value for face in faces)
        self.size = nx - (low and high)
        self.unknown = slice(int(low), low + self.size)
        shift = layer_shift(beta) if is_fitted else 0.0
        self._insets = [shift if face.has_value else 0.5 for face in faces]
        self.gaps = 1 - self._insets[0], 1 - self._insets[1]
        self.operator = self._between([face.mirrors for face in faces])
        self.stand_in = self._between([f.mirrors or (f.is_wall and wall_mirrors) for f in faces])

    @cached_property
    def spacing(self) -> float:
        """The distance between unknowns, and so each one's weight in an integral."""
        return (self._high - self._low) / (self.size + 1 - sum(self._insets))

    @cached_property
    def nodes(self) -> np.ndarray:
        """Where data are sampled: the low face, the unknowns' places, and the high face."""
        inner = self._low + (np.arange(1, self.size + 1) - self._insets[0]) * self.spacing
        return np.concatenate([[self._low], inner, [self._high]])

    @cached_property
    def points(self) -> np.ndarray:
        """Where results are given: the `nodes`, less any face that has no value."""
        return self.nodes[1 - self.unknown.start : self.size + 1 + self.faces[1].has_value]

    @property
    def line(self) -> Line:
        """What interpolation needs to know of it."""
        return Line(self.points, self._low, self._high, self.beta)

    def _between(self, mirrors: list[bool]) -> Operator:
        if self.faces[0].wraps:
            return PeriodicOperator(self.beta, self.size)
        if all(mirrors):
            return MirroredOperator(self.beta, self.size)
        if any(mirrors):
            return HalfOperator(self.beta, self.size, mirrors.index(True))
        return ToeplitzOperator(self.beta, self.size + 1)
