"""The level solver for a reaction whose slope spans many orders, on a single level.

With σ for the diagonal, (K̄ + σ)⁻¹ ≈ Σ √w (K̄ + σ_k)⁻¹ √w, where the weights w share each point
between the two nearest of a few constants σ_k. Weights on both sides keep a correction out of the
points where the reaction holds u fast.
"""

import math

import numpy as np

from blochtorrey.discrete.medium import Medium
from blochtorrey.discrete.shift import Shift
from blochtorrey.discrete.system import System
from blochtorrey.runtime.petsc import MPI
from blochtorrey.shells.level.solver import LevelSettings, LevelSolver

_RATIO_OF_CONSTANTS = 30


class StiffBlend(LevelSolver):
    """A shift knows only the slope's mean, so the diagonal is read from `system` itself."""

    description = "fast transforms of the box, in a blend of constants for the reaction's slope"
    follows_reaction = True

    def __init__(self, system: System, settings: LevelSettings) -> None:
        super().__init__(system, settings)
        assert system.reaction is not None
        layout, geometry, time = self.layout, system.grid.geometry, system.time.matrix.diagonal[0]
        self._modes, row_scale = self.space.modes(settings.bases), self.space.kappa.row_scale
        row_scale = np.ones(()) if row_scale is None else row_scale
        self._before, self._after = row_scale * geometry.volumes, geometry.active
        self._of_cut_cells = (1 - geometry.volumes) / system.diagonal()

        lowest = layout.reduce(self._modes.eigenvalues.min(initial=np.inf), MPI.MIN)
        diagonal = np.maximum(time + system.reaction.values, 0.1 * time)
        logs = np.log(row_scale * diagonal + lowest)
        low, high = layout.reduce([-logs.min(initial=np.inf), logs.max(initial=-np.inf)], MPI.MAX)
        nodes = np.linspace(-low, high, 1 + math.ceil((high + low) / math.log(_RATIO_OF_CONSTANTS)))
        hats = [np.interp(logs, nodes, hat) for hat in np.eye(len(nodes))]
        self._parts = [
            (np.sqrt(hat), math.exp(node) - lowest)
            for hat, node in zip(hats, nodes, strict=True)
            if layout.anywhere(hat.any())
        ]

    @classmethod
    def suits(cls, medium: Medium) -> bool:
        return medium.is_stiff

    def solve(self, shift: Shift, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        modes, source = self._modes, x * (self._after if transpose else self._before)
        out[...] = 0
        for weights, constant in self._parts:
            out += weights * modes.scale(weights * source, 1 / (modes.eigenvalues + constant))
        out *= self._before if transpose else self._after
        out += self._of_cut_cells * x
