"""Keeping the mass of an iterative solution exact, where the walls are closed.

Summed over the domain, the diffusion term vanishes, so the mass has a small system of its own.
It is taken out of the right-hand side, and a shift of each level puts it into the solution.
Over long times it would otherwise swamp the rest in round-off, or drift by it.
"""

import numpy as np

from blochtorrey.discrete.system import System
from blochtorrey.discrete.terms.exchange import ExchangeTerm
from blochtorrey.numerics.expansion import Expansion, weighted_sums
from blochtorrey.shells.frames import Frame, ModeFrame

_STIFF = 1e4  # diffusion over the time term, below which round-off moves no mass to speak of


def masses_of(system: System, rhs: np.ndarray | Expansion) -> np.ndarray | None:
    """Of each level of the solution, or None if they need no care. Collective.

    `rhs` should not yet hold an offset's diffusion, whose round-off could swamp a slow inflow.
    """
    if not _is_needed(system):
        return None
    masses = system.layout.reduce(weighted_sums(rhs, _weights(system)))[:, None]
    system.time.matrix.solve(masses, masses, False, np.zeros(1))
    return masses[:, 0]


def with_masses(system: System, levels: Expansion, masses: np.ndarray) -> Expansion:
    """`levels` with those masses added, evenly in space. Collective."""
    weights = _weights(system)
    return levels.plus(masses / (system.layout.reduce(weights.sum()) or 1), weights > 0)


class MassBalance:
    """Takes the mass out of `rhs`, unless `masses` is None. Every method is collective."""

    def __init__(
        self, system: System, rhs: np.ndarray | Expansion, masses: np.ndarray | None
    ) -> None:
        self._layout, self._masses = system.layout, masses
        if masses is not None:
            self._weights = _weights(system)
            fields = rhs if isinstance(rhs, np.ndarray) else rhs.fields
            self._shift(fields, np.zeros(len(fields)))

    def clear(self, frame: Frame, residual: np.ndarray) -> None:
        """Takes out of a residual's entries the part that `restore` will mend."""
        if self._masses is not None and not isinstance(frame, ModeFrame):
            values = frame.read(residual).copy()
            self._shift(values, np.zeros(len(values)))
            residual[...] = frame.enter(values)

    def restore(self, values: np.ndarray) -> None:
        if self._masses is not None:
            self._shift(values, self._masses)

    def _shift(self, values: np.ndarray, masses: np.ndarray) -> None:
        layout, weights = self._layout, self._weights
        total, *found = layout.reduce([weights.sum(), *weighted_sums(values, weights)])
        np.add(
            values, layout.per_level(masses - found) / (total or 1), out=values, where=weights > 0
        )


def _weights(system: System) -> np.ndarray:
    """A pointwise κ conserves ∫u/κ, which then counts as mass."""
    weights = system.diffusion.symmetriser(slice(0, 1))
    return np.broadcast_to(weights, (1, *system.layout.shape))[0]


def _is_needed(system: System) -> bool:
    term = system.diffusion
    is_real = system.layout is system.grid.layout  # a gradient conserves nothing
    if not (system.mesh.boundary.is_closed and is_real) or system.reaction is not None:
        return False
    if isinstance(term, ExchangeTerm):
        return term.is_conservative or system.kappa.has_one_shape
    is_stiff = sum(system.kappa.means) > _STIFF * np.abs(system.time.matrix.diagonal).min()
    return system.kappa.has_one_shape and bool(is_stiff)
