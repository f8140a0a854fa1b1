"""An axis whose points are fitted to the solution's behaviour at a face with a given value.

For β < 2 a solution there goes as (distance)^(β/2), and the paper's points give only order β/2.
But G's own boundary layer is known: Γ(j + β/2)/Γ(j), which is (j − s)^(β/2) to second order, with
s = (2 − β)/4. So the points are put at (j − s)h from the face, and results are multiplied by the
ratio of the two. G itself stays as it is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from blochtorrey.discrete.valued_axis import ValuedAxis


@dataclass(frozen=True)
class FittedAxis(ValuedAxis):
    @property
    def _shift(self) -> float:
        return (2 - self.operator.beta) / 4

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / (self.operator.intervals - 2 * self._shift)

    @cached_property
    def points(self) -> np.ndarray:
        inner = self.low + (np.arange(1, self.operator.intervals) - self._shift) * self.spacing
        return np.concatenate([[self.low], inner, [self.high]])

    def correction(self, side: int) -> np.ndarray | None:
        if self.operator.beta == 2:
            return None
        j, half = np.arange(1.0, self.operator.intervals), self.operator.beta / 2
        excess = (j - self._shift) ** half / special.poch(j, half) - 1
        return excess[::-1] if side else excess
