"""An example of a new boundary condition. The suite registers it, and solves with it."""

from collections.abc import Mapping

from blochtorrey.model.boundary.condition import Condition, checked_function


class Coating(Condition):
    """{ coating = r, behind = g }: u is g behind a thin layer whose resistance is r, or 0."""

    mirrors = True
    table = "{ coating = ..., behind = ... }"

    def __init__(self, key, given, field):
        super().__init__(key, given, field)
        self._coating = field(f"{key}.coating", given["coating"])
        self._behind = field(f"{key}.behind", given["behind"])
        self.fields, self.row_fields = [self._coating, self._behind], [self._coating]

    @classmethod
    def parse(cls, key, given):
        if isinstance(given, Mapping) and given.keys() == {"coating", "behind"}:
            return {name: checked_function(f"{key}.{name}", data) for name, data in given.items()}
        return None

    def rows(self, surface):
        return surface.from_flux(self._conductance(surface))

    def right_hand_side(self, surface):
        return surface.from_flux(self._conductance(surface) * surface.sample(self._behind))

    def _conductance(self, surface):
        """The layer is in series with the stretch from the cell's centre to the surface."""
        return 1 / (surface.sample(self._coating) + surface.resistance())
