"""The Dirichlet condition: u has a given value on a face or a wall, and everywhere beyond it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from blochtorrey.model.boundary.condition import Condition, MakeField, Surface, checked_function


class Dirichlet(Condition):
    """It is written as the value itself. Where none is `given`, that is 0.

    Its rows are those of the Riesz derivative on the whole line, cut off at the surface, so it adds
    only the right-hand side.
    """

    has_value = True

    def __init__(self, key: str, given: Any, field: MakeField) -> None:
        super().__init__(key, given, field)
        if given is not None:
            self.value = field(key, given)
            self.fields = [self.value]

    @classmethod
    def parse(cls, key: str, given: Any) -> Any:
        return None if isinstance(given, Mapping) else checked_function(key, given)

    def right_hand_side(self, surface: Surface) -> np.ndarray:
        assert self.value is not None
        return surface.from_value(self.value)
