"""The paper's system (3.3) as one matrix, which is quicker than its three factors in turn.

Since P_l P_r is M̃ with G_τ for G,  P_l⁻¹ M̃ P_r⁻¹ = I + P_l⁻¹ (G − G_τ) P_r⁻¹.  That has no product
with the time matrix. The KSP takes the same steps, but can't see the unpreconditioned residual.
"""

import numpy as np

from blochtorrey.discrete.modes import Modes
from blochtorrey.discrete.system import System
from blochtorrey.numerics.time_matrix import TimeMatrix
from blochtorrey.runtime.petsc import logged
from blochtorrey.shells.frames import ModeFrame


class SplitFrame(ModeFrame):
    holds_left = True

    def __init__(self, system: System, modes: Modes, time: TimeMatrix) -> None:
        super().__init__(system, modes, holds_right=True)
        self.description = self.description.replace("M P_r^-1", "P_l^-1 M P_r^-1")
        self._time, self._flops = time, time.flops_per_column * self.layout.size
        self._shifts, self._root = modes.eigenvalues.ravel(), modes.root.ravel()
        self._diagonal_part = modes.diagonal_part.ravel() - self._shifts

    def to_iterated(self, b: np.ndarray) -> None:
        rows = self.layout.by_level(self.read(b))
        with logged("BTTimeSolve", self._flops):
            self._time.solve(rows, rows, False, self._shifts, self._root)

    def multiply(self, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        assert not transpose
        source, target, flat = self.read(x), self.target(out), self.layout.by_level
        self.modes.multiply_couplings(source, target, self._scale, self.system.scratch, add=False)
        with logged("BTTimeSolve", self._flops):
            self._time.add_solved(
                flat(source), flat(target), self._shifts, -self._root, self._diagonal_part
            )

    def residual(self, x: np.ndarray, b: np.ndarray) -> None:
        """`b` is P_l⁻¹ times the right-hand side, but the residual is M̃'s own."""
        rows = self.read(b)
        self.system.time.multiply_shifted(rows, rows, False, self._shifts, 1 / self._root)
        super().residual(x, b)
