"""An axis whose points are fitted to the solution's behaviour at a face with a given value.

For β < 2 a solution there goes as (distance)^(β/2), and the paper's points give only order β/2.
But G's own boundary layer is known: Γ(j + β/2)/Γ(j), which is (j − s)^(β/2) to second order, with
s = (2 − β)/4. So the points are put at (j − s)h from the face, and results are multiplied by the
ratio of the two. G itself stays as it is.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from blochtorrey.discrete.axis import Operator
from blochtorrey.discrete.valued_axis import ValuedAxis


@dataclass(frozen=True)
class FittedAxis(ValuedAxis):
    @property
    def _shift(self) -> float:
        return layer_shift(self.operator.beta)

    @property
    def gaps(self) -> tuple[float, float]:
        return 1 - self._shift, 1 - self._shift

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / (self.operator.intervals - 2 * self._shift)

    @cached_property
    def points(self) -> np.ndarray:
        inner = self.low + (np.arange(1, self.operator.intervals) - self._shift) * self.spacing
        return np.concatenate([[self.low], inner, [self.high]])

    def correction(self, side: int) -> np.ndarray | None:
        return layer_correction(self.operator, side)


def layer_shift(beta: float) -> float:
    return (2 - beta) / 4


def layer_correction(operator: Operator, side: int) -> np.ndarray | None:
    if operator.beta == 2:
        return None
    j, half = np.arange(1.0, operator.size + 1), operator.beta / 2
    excess = (j - layer_shift(operator.beta)) ** half / special.poch(j, half) - 1
    return excess[::-1] if side else excess


def wall_correction(beta: float, steps: np.ndarray) -> np.ndarray:
    """As `layer_correction`, for a point that lies only so many `steps` from a region's wall."""
    return steps ** (beta / 2) / (steps + layer_shift(beta)) / math.gamma(1 + beta / 2) - 1


def flux_correction(operator: Operator, side: int) -> np.ndarray | None:
    """What a face's flux q adds to the result at each unknown, in units of q h^(β−1)/κ.

    With its image, the flux is a point source, near which u falls as (distance)^(β−1). G's own
    response on the whole line is known too, and this is the difference.
    """
    beta = operator.beta
    if beta == 2:
        return None
    j, half = np.arange(float(operator.size)), beta / 2
    on_grid = special.poch(j + 1 - half, beta - 1) + special.poch(j + 2 - half, beta - 1)
    excess = (2 * (j + 0.5) ** (beta - 1) - on_grid) / (
        2 * math.gamma(beta) * math.cos(math.pi * half)
    )
    return excess[::-1] if side else excess
