"""Keeping the mass of an iterative solution exact in each closed part of the domain.

The means of u are solved for apart, as `discrete/null_space.py` explains. They are taken out of the
right-hand side, and a shift of each part puts them into the solution. Over long times they would
otherwise swamp the rest in round-off, or drift by it.
"""

import numpy as np

from blochtorrey.discrete.system import System
from blochtorrey.discrete.terms.term import FIRST_LEVEL
from blochtorrey.numerics.expansion import Expansion
from blochtorrey.shells.frames import Frame

_STIFF = 1e4  # diffusion over the time term, below which round-off moves no mass to speak of


def means_of(system: System, rhs: np.ndarray | Expansion) -> np.ndarray | None:
    """The solution's means for `rhs`, indexed [level, part]; None if they need no care. Collective.

    `rhs` should not yet hold K times an offset, whose round-off could swamp a slow inflow.
    """
    if not _is_needed(system):
        return None
    return _integrated(system, system.space.null_space(FIRST_LEVEL).means(rhs))


def mean_levels(system: System, rhs: Expansion) -> Expansion | None:
    """As `means_of`, but as levels in low rank, however many parts there are. Collective."""
    if not _is_needed(system):
        return None
    null_space = system.space.null_space(FIRST_LEVEL)
    mix, sizes, patterns = np.linalg.svd(null_space.means(rhs.fields), full_matrices=False)
    return Expansion(
        _integrated(system, rhs.functions @ (mix * sizes)), null_space.spread(patterns)
    )


def _integrated(system: System, sources: np.ndarray) -> np.ndarray:
    """The time matrix's inverse times each column of `sources`, which it overwrites."""
    system.time.matrix.solve(sources, sources, False, np.zeros(sources.shape[1]))
    return sources


class MassBalance:
    """Takes the means out of `rhs`, to put `means` into the solution. Every method is collective.

    If they are None, it does nothing.
    """

    def __init__(
        self, system: System, rhs: np.ndarray | Expansion, means: np.ndarray | float | None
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
    if (
        not (system.medium.has_null_space and system.space.is_symmetric)
        or system.reaction is not None
    ):
        return False
    is_stiff = sum(system.space.kappa.means) > _STIFF * np.abs(system.time.matrix.diagonal).min()
    return system.medium.has_exchanges or bool(is_stiff)
