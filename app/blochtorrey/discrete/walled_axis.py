"""An axis with a face that has no value: a reflecting or periodic one, or a region's wall.

Such a face lies half a step from the nearest point, so the points are the centres of cells, and
results hold no point on it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blochtorrey.discrete.axis import Operator
from blochtorrey.discrete.closed_axis import PeriodicOperator, ReflectingOperator
from blochtorrey.discrete.fitted_axis import layer_correction, layer_shift
from blochtorrey.discrete.half_axis import HalfOperator
from blochtorrey.discrete.valued_axis import ValuedOperator
from blochtorrey.model.walls import Face


@dataclass(frozen=True)
class WalledAxis:
    low: float
    high: float
    beta: float
    size: int
    faces: tuple[Face, Face]
    is_fitted: bool
    wall_reflects: bool

    @cached_property
    def operator(self) -> Operator:
        """No jump is mirrored in a region's wall, so there G is that of the whole line."""
        return self._between([face is Face.REFLECTING for face in self.faces])

    @cached_property
    def stand_in(self) -> Operator:
        like_mirrors = (Face.REFLECTING, Face.WALL) if self.wall_reflects else (Face.REFLECTING,)
        return self._between([face in like_mirrors for face in self.faces])

    @cached_property
    def gaps(self) -> tuple[float, float]:
        valued = 1 - layer_shift(self.beta) if self.is_fitted else 1.0
        low, high = (valued if face is Face.VALUED else 0.5 for face in self.faces)
        return low, high

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / (self.size - 1 + sum(self.gaps))

    @cached_property
    def nodes(self) -> np.ndarray:
        inner = self.low + (np.arange(self.size) + self.gaps[0]) * self.spacing
        return np.concatenate([[self.low], inner, [self.high]])

    @cached_property
    def points(self) -> np.ndarray:
        return self.nodes[1 - self.unknown.start : self.size + 1 + (self.faces[1] is Face.VALUED)]

    @property
    def unknown(self) -> slice:
        first = int(self.faces[0] is Face.VALUED)
        return slice(first, first + self.size)

    def correction(self, side: int) -> np.ndarray | None:
        if not self.is_fitted or self.faces[side] is not Face.VALUED:
            return None
        return layer_correction(self.operator, side)

    def _between(self, mirrors: list[bool]) -> Operator:
        if Face.PERIODIC in self.faces:
            return PeriodicOperator(self.beta, self.size)
        if all(mirrors):
            return ReflectingOperator(self.beta, self.size)
        if any(mirrors):
            return HalfOperator(self.beta, self.size, mirrors.index(True))
        return ValuedOperator(self.beta, self.size + 1)
