"""Keeping the mass of an iterative solution exact between closed walls.

The mean of u is solved for apart, as `discrete/null_space.py` explains. It is taken out of the
right-hand side, and a shift of each level puts it into the solution. Over long times it would
otherwise swamp the rest in round-off, or drift by it.
"""

import numpy as np

from blochtorrey.discrete.system import System
from blochtorrey.discrete.terms.term import FIRST_LEVEL
from blochtorrey.numerics.expansion import Expansion
from blochtorrey.shells.frames import Frame

_STIFF = 1e4  # diffusion over the time term, below which round-off moves no mass to speak of


def means_of(system: System, rhs: np.ndarray | Expansion) -> np.ndarray | None:
    """The mean of each level of the solution for `rhs`, or None if they need no care. Collective.

    `rhs` should not yet hold K times an offset, whose round-off could swamp a slow inflow.
    """
    if not _is_needed(system):
        return None
    means = system.space.null_space(FIRST_LEVEL).means(rhs)[:, None]
    system.time.matrix.solve(means, means, False, np.zeros(1))
    return means[:, 0]


def with_means(system: System, levels: Expansion, means: np.ndarray) -> Expansion:
    """`levels` with those `means` added, evenly in space. Collective."""
    return levels.plus(means, system.space.null_space(FIRST_LEVEL).right)


class MassBalance:
    """Takes the means out of `rhs`, to put `means` into the solution. Every method is collective.

    If they are None, it does nothing.
    """

    def __init__(
        self, system: System, rhs: np.ndarray | Expansion, means: np.ndarray | None
    ) -> None:
        self._means = means
        if means is not None:
            self._null_space = system.space.null_space(FIRST_LEVEL)
            self._null_space.set_means(rhs if isinstance(rhs, np.ndarray) else rhs.fields, 0.0)

    def clear(self, frame: Frame, residual: np.ndarray) -> None:
        """Takes out of a residual's entries the part that `restore` will mend."""
        if self._means is not None and not frame.holds_modes:
            self._null_space.set_means(values := frame.read(residual).copy(), 0.0)
            residual[...] = frame.enter(values)

    def restore(self, values: np.ndarray) -> None:
        """Gives the solution's grid `values` their means."""
        if self._means is not None:
            self._null_space.set_means(values, self._means)


def _is_needed(system: System) -> bool:
    if not system.space.is_conservative or system.reaction is not None:
        return False
    is_stiff = sum(system.space.kappa.means) > _STIFF * np.abs(system.time.matrix.diagonal).min()
    return system.medium.has_exchanges or bool(is_stiff)
