"""An example of a new boundary condition. The suite registers it, and solves with it."""

from collections.abc import Mapping

from blochtorrey.model.boundary.condition import Condition, checked_function


class Robin(Condition):
    """{ transfer = H, ambient = g }: the flux into the domain is H (g − u) on the surface."""

    mirrors = True
    table = "{ transfer = ..., ambient = ... }"

    def __init__(self, key, given, field):
        super().__init__(key, given, field)
        self._transfer = field(f"{key}.transfer", given["transfer"])
        self._ambient = field(f"{key}.ambient", given["ambient"])
        self.fields, self.row_fields = [self._transfer, self._ambient], [self._transfer]

    @classmethod
    def parse(cls, key, given):
        if isinstance(given, Mapping) and given.keys() == {"transfer", "ambient"}:
            return {name: checked_function(f"{key}.{name}", data) for name, data in given.items()}
        return None

    def rows(self, surface):
        return surface.from_flux(self._conductance(surface))

    def right_hand_side(self, surface):
        return surface.from_flux(self._conductance(surface) * surface.sample(self._ambient))

    def _conductance(self, surface):
        """The transfer is in series with the stretch from the cell's centre to the surface."""
        transfer = surface.sample(self._transfer)
        return transfer / (1 + transfer * surface.resistance())
