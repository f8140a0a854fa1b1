"""The inverses of P_l, P_r and their product, applied to arrays.

With G_τ for the space operator, P_r = G_τ^½ ⊗ I and P_l = G_τ^−½ ⊗ A_t + P_r. Among modes P_r is
diagonal, and P_l P_r is A_t plus each mode's eigenvalue. For a variable κ, (P_l P_r)⁻¹ is a blend
of such inverses for a few constants, and P_r is that of κ̄.
"""

import numpy as np

from blochtorrey.discrete.modes import Modes
from blochtorrey.errors import InputError
from blochtorrey.numerics.time_fft import BiniInverse
from blochtorrey.runtime import memory
from blochtorrey.runtime.petsc import logged
from blochtorrey.shells.frames import Frame, ModeFrame
from blochtorrey.solver.settings import BilateralSettings


class Factors:
    """Applies either factor's inverse, or both, to the vectors of one frame."""

    def __init__(self, frame: Frame, settings: BilateralSettings) -> None:
        self.frame, self._system = frame, frame.system
        grid = frame.system.grid
        if isinstance(frame, ModeFrame):
            self.modes = frame.modes
        else:
            bases = settings.bases(grid.sizes, grid.comm.size)
            memory.require(grid.comm, memory.basis_bytes(grid.sizes, bases), "the eigen basis")
            self.modes = Modes(frame.system, bases)
        blend, eigenvalues = frame.system.diffusivity.blend(), self.modes.eigenvalues.ravel()
        self.weights = [weights for weights, _ in blend]
        self._shifts = [multiple * eigenvalues for _, multiple in blend]
        self._bini = []
        if settings.time_solve == "bini":
            if grid.is_graded and len(frame.system.levels) > 1:
                raise InputError("-pc_bilateral_time_solve bini needs uniform time levels")
            self._bini = [BiniInverse(frame.system.fft_time, shifts) for shifts in self._shifts]

    def apply(self, x: np.ndarray, y: np.ndarray, left: bool, right: bool, transpose: bool) -> None:
        frame, modes = self.frame, self.modes
        source, target = frame.read(x), frame.target(y)
        if isinstance(frame, ModeFrame):
            self._among_modes(0, source, target, left, right, transpose)
            return
        # Each term has its own weights, so its own transform on their side; the other is shared.
        terms = self.weights if left else [None]
        if transpose:
            source = np.multiply(source, 1.0, self._system.scratch("modes", source.shape))
            modes.transform(source, to_modes=True)
        for number, weights in enumerate(terms):
            term = self._system.scratch("blend", source.shape) if number else target
            if transpose:
                self._among_modes(number, source, term, left, right, transpose)
                modes.transform(term, to_modes=False)
                term *= 1.0 if weights is None else weights
            else:
                np.multiply(source, 1.0 if weights is None else weights, out=term)
                modes.transform(term, to_modes=True)
                self._among_modes(number, term, term, left, right, transpose)
            if number:
                target += term
        if not transpose:
            modes.transform(target, to_modes=False)
        frame.write(target, y)

    def _among_modes(
        self, term: int, x: np.ndarray, out: np.ndarray, left: bool, right: bool, transpose: bool
    ) -> None:
        system, root = self._system, self.modes.root.ravel()
        x, out = system.by_level(x), system.by_level(out)
        if not left:
            np.divide(x, root, out=out)
        elif self._bini:
            with logged("BTTimeSolve"):
                self._bini[term].solve(np.multiply(x, 1.0 if right else root, out), transpose)
        else:
            # A strong growth term must not cancel the diagonal.
            extra = np.maximum(system.extra_means, -0.9 * system.time.diagonal)
            scale = None if right else root
            with logged("BTTimeSolve", system.time.flops_per_column * x.shape[1]):
                system.time.solve(x, out, transpose, self._shifts[term], scale, extra)
