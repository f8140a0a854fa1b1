"""The Neumann condition: a face or a wall reflects, and lets only a given flux through."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from blochtorrey.model.boundary.condition import Condition, MakeField, Surface, checked_function


class Neumann(Condition):
    """It is written as "reflecting" for no flux, or as { flux = q } for a flux into the domain."""

    mirrors = is_closed = True
    word, table = "reflecting", "{ flux = ... }"

    def __init__(self, key: str, given: Any, field: MakeField) -> None:
        super().__init__(key, given, field)
        if given != self.word:
            self.flux = field(f"{key}.flux", given["flux"])
            self.fields = [self.flux]

    @classmethod
    def parse(cls, key: str, given: Any) -> Any:
        if isinstance(given, Mapping) and list(given) == ["flux"]:
            return {"flux": checked_function(f"{key}.flux", given["flux"])}
        return given if isinstance(given, str) and given == cls.word else None

    def right_hand_side(self, surface: Surface) -> np.ndarray:
        assert self.flux is not None
        return surface.from_flux(surface.sample(self.flux))
