"""A given value on a wall that cuts cells, as every wall does among compartments."""

from typing import Any

import numpy as np

from blochtorrey.model.boundary.condition import Condition, MakeField, Surface


class HeldWall(Condition):
    """A Robin condition whose transfer coefficient is infinite. No `given` value means 0.

    At β = 2 that is the Dirichlet condition. For β < 2 it is not, since it stops jumps.
    """

    mirrors = True

    def __init__(self, key: str, given: Any, field: MakeField) -> None:
        super().__init__(key, given, field)
        self._value = field(key, 0.0 if given is None else given)
        self.fields, self.row_fields = [self._value], [field(key, 0.0)]

    def rows(self, surface: Surface) -> np.ndarray:
        return surface.from_flux(1 / surface.resistance())

    def right_hand_side(self, surface: Surface) -> np.ndarray:
        return surface.from_flux(surface.sample(self._value) / surface.resistance())
