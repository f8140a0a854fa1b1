"""The Robin condition: the flux through a face or a wall depends on the value that u has there."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.model.boundary.condition import Condition, MakeField, Surface, checked_function


class Robin(Condition):
    """It is written as { flux = q }, where the flux q into the domain holds u.

    If q is linear in u, it adds to the matrix's diagonal and to the right-hand side. Otherwise it
    is a `reaction` on the surface.
    """

    mirrors = True

    def __init__(self, key: str, given: Any, field: MakeField) -> None:
        super().__init__(key, given, field)
        flux = field(f"{key}.flux", given["flux"], "u")
        if (parts := flux.affine_parts()) is not None:
            self._offset, self._slope = parts
            self.fields, self.row_fields = list(parts), [self._slope]
        else:
            self.reaction, self.fields = flux, []

    @classmethod
    def parse(cls, key: str, given: Any) -> Any:
        if isinstance(given, Mapping) and list(given) == ["flux"] and _holds_u(given["flux"]):
            return {"flux": checked_function(f"{key}.flux", given["flux"], may_hold_u=True)}
        return None

    def rows(self, surface: Surface) -> np.ndarray:
        return surface.from_flux(-self._in_series(surface, surface.sample(self._slope)))

    def right_hand_side(self, surface: Surface) -> np.ndarray:
        if self._offset.constant == 0:
            return np.zeros(())
        return surface.from_flux(self._in_series(surface, surface.sample(self._offset)))

    def _in_series(self, surface: Surface, part: np.ndarray) -> np.ndarray:
        """A `part` of the flux, once u on the surface is written in terms of u in the cell.

        The two differ by the flux times the resistance between them.
        """
        divisor = 1 - surface.sample(self._slope) * surface.resistance()
        surface.require(
            divisor > 0, f"{self.key}.flux grows with u too fast for the grid; raise nx"
        )
        return part / divisor


def _holds_u(data: Any) -> bool:
    """Whether a formula holds u, or a callable names its parameters and has one called u."""
    if isinstance(data, str):
        return bool(re.search(r"(?<![A-Za-z_])u\b", data))
    try:
        signature = inspect.signature(data.pyfunc if isinstance(data, np.vectorize) else data)
    except (TypeError, ValueError):
        return False
    required = {name for name, each in signature.parameters.items() if each.default is each.empty}
    return "u" in required and required <= {"u", "t", *AXIS_NAMES}
