"""An approximate inverse of one level's matrix when its diagonal spans many orders.

With σ for the diagonal, (G_τ + σ)⁻¹ ≈ Σ √w (G_τ + σ_k)⁻¹ √w, where the weights w share each point
between the two nearest of a few constants σ_k. Weights on both sides keep a correction out of the
points where the reaction holds u fast.
"""

import math

import numpy as np

from blochtorrey.discrete.modes import Modes
from blochtorrey.discrete.system import System
from blochtorrey.runtime.petsc import MPI

_RATIO_OF_CONSTANTS = 30


class StiffInverse:
    def __init__(self, system: System, modes: Modes) -> None:
        assert system.reaction is not None
        layout, time = system.layout, system.time.matrix.diagonal[0]
        self._modes = modes
        self._row_scale = np.ones(()) if system.kappa.row_scale is None else system.kappa.row_scale
        self._cells = system.grid.cells
        if self._cells is not None:
            self._of_cut_cells = (1 - self._cells.volumes) / system.diagonal()
        lowest = layout.reduce(modes.eigenvalues.min(initial=np.inf), MPI.MIN)
        diagonal = np.maximum(time + system.reaction.values, 0.1 * time)
        logs = np.log(self._row_scale * diagonal + lowest)
        low, high = layout.reduce([-logs.min(initial=np.inf), logs.max(initial=-np.inf)], MPI.MAX)
        nodes = np.linspace(-low, high, 1 + math.ceil((high + low) / math.log(_RATIO_OF_CONSTANTS)))
        hats = [np.interp(logs, nodes, hat) for hat in np.eye(len(nodes))]
        self._terms = [
            (np.sqrt(hat), math.exp(node) - lowest)
            for hat, node in zip(hats, nodes, strict=True)
            if layout.anywhere(hat.any())
        ]

    def apply(self, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        before, after = self._row_scale, np.ones(())
        if self._cells is not None:
            before, after = before * self._cells.volumes, self._cells.counted.astype(float)
        source = x * (after if transpose else before)
        out[...] = 0
        for weights, shift in self._terms:
            out += weights * self._modes.scale(
                weights * source, 1 / (self._modes.eigenvalues + shift)
            )
        out *= before if transpose else after
        if self._cells is not None:
            out += self._of_cut_cells * x
