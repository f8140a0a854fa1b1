"""Keeping the mass of an iterative solution exact, where the walls are closed.

Summed over the domain, the diffusion term vanishes, so the mass has a small system of its own.
A constant shift of each level gives the solution that mass, and can only lessen its residual.
"""

import numpy as np

from blochtorrey.discrete.system import System
from blochtorrey.discrete.terms.exchange import ExchangeTerm
from blochtorrey.numerics.expansion import Expansion, weighted_sums


class MassBalance:
    """Collective. With a constant κ in a box it does nothing: the mass is then a mode."""

    def __init__(self, system: System, rhs: np.ndarray | Expansion) -> None:
        self._layout, self._masses, term = system.layout, None, system.diffusion
        if not isinstance(term, ExchangeTerm) or system.reaction is not None:
            return
        low, high = system.kappa.row_scale_range
        if system.mesh.walls.is_closed and (term.is_conservative or low == high):
            self._volumes = term.volumes
            self._masses = self._layout.reduce(weighted_sums(rhs, term.volumes))[:, None]
            system.time.matrix.solve(self._masses, self._masses, False, np.zeros(1))

    def restore(self, values: np.ndarray) -> None:
        if self._masses is None:
            return
        layout, volumes = self._layout, self._volumes
        total, *found = layout.reduce([volumes.sum(), *weighted_sums(values, volumes)])
        shifts = layout.per_level(self._masses[:, 0] - found) / (total or 1)
        np.add(values, shifts, out=values, where=volumes > 0)
