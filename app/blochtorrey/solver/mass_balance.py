"""Keeping the mass of an iterative solution exact, where the walls are closed.

Summed over the domain, the diffusion term vanishes, so the mass has a small system of its own.
It is taken out of the right-hand side, and a shift of each level puts it into the solution.
Over long times it would otherwise swamp the rest in round-off.
"""

import numpy as np

from blochtorrey.discrete.system import System
from blochtorrey.discrete.terms.exchange import ExchangeTerm
from blochtorrey.numerics.expansion import Expansion, weighted_sums
from blochtorrey.shells.frames import Frame


class MassBalance:
    """Collective. With a constant κ in a box it does nothing: the mass is then a mode.
    Otherwise it changes `rhs`."""

    def __init__(self, system: System, rhs: np.ndarray | Expansion) -> None:
        self._layout, self._masses, term = system.layout, None, system.diffusion
        if not isinstance(term, ExchangeTerm) or system.reaction is not None:
            return
        low, high = system.kappa.row_scale_range
        if system.mesh.walls.is_closed and (term.is_conservative or low == high):
            self._volumes = term.volumes
            self._masses = self._layout.reduce(weighted_sums(rhs, term.volumes))[:, None]
            fields = rhs if isinstance(rhs, np.ndarray) else rhs.fields
            self._shift(fields, np.zeros(len(fields)))
            system.time.matrix.solve(self._masses, self._masses, False, np.zeros(1))

    def clear(self, frame: Frame, residual: np.ndarray) -> None:
        """Takes out of a residual's entries the part that `restore` will mend."""
        if self._masses is not None:
            values = frame.read(residual).copy()
            self._shift(values, np.zeros(len(values)))
            residual[...] = frame.enter(values)

    def restore(self, values: np.ndarray) -> None:
        if self._masses is not None:
            self._shift(values, self._masses[:, 0])

    def _shift(self, values: np.ndarray, masses: np.ndarray) -> None:
        layout, volumes = self._layout, self._volumes
        total, *found = layout.reduce([volumes.sum(), *weighted_sums(values, volumes)])
        shifts = layout.per_level(masses - found) / (total or 1)
        np.add(values, shifts, out=values, where=volumes > 0)
