"""The inverses of P_l, P_r and their product, applied to arrays.

With G_τ for the space operator, P_r = G_τ^½ ⊗ I and P_l = G_τ^−½ ⊗ A_t + P_r. Among modes P_r is
diagonal, and P_l P_r is A_t plus each mode's eigenvalue. For a variable κ, (P_l P_r)⁻¹ is a blend
of such inverses for a few constants, and P_r is that of κ̄. A region, the conservative form or a
variable κ between closed walls has an approximate inverse of its own, built from the same ones.
"""

import numpy as np

from blochtorrey.discrete.approximate_inverse import (
    ApproximateInverse,
    ModeSolves,
    approximate_inverse,
    is_exact,
    needs_mass_apart,
)
from blochtorrey.discrete.terms.exchange import ExchangeTerm
from blochtorrey.errors import InputError
from blochtorrey.numerics.time_fft import BiniInverse, FftTimeMatrix
from blochtorrey.numerics.time_matrix import BlockSolve, TimeMatrix
from blochtorrey.runtime import memory
from blochtorrey.runtime.petsc import logged
from blochtorrey.shells.choices import Bilateral, basis_bytes
from blochtorrey.shells.frames import Frame, ModeFrame
from blochtorrey.shells.stiff_inverse import StiffInverse


class Inverses:
    """Applies either factor's inverse, or both, to the vectors of one frame."""

    def __init__(self, frame: Frame, choices: Bilateral) -> None:
        system, comm = frame.system, frame.layout.comm
        self.frame, self._system, self._time = frame, system, system.time.matrix
        if isinstance(frame, ModeFrame):
            self.modes = frame.modes
        else:
            bases = frame.bases or choices.bases(system.mesh, comm.size)
            memory.require(comm, basis_bytes(system.mesh, bases), "the eigen basis")
            self.modes = system.diffusion.modes(bases)
        blend, eigenvalues = system.kappa.blend(), self.modes.eigenvalues.ravel()
        self.weights = [weights for weights, _ in blend]
        self._shifts = [multiple * eigenvalues for _, multiple in blend]
        self._whole: ApproximateInverse | None = None
        has_exchanges = isinstance(system.diffusion, ExchangeTerm)
        if has_exchanges or (needs_mass_apart(system.diffusion) and choices.time_solve != "bini"):
            self._whole = approximate_inverse(system.diffusion)
        self._stiff: StiffInverse | None = None
        bases_used = ",".join(dict.fromkeys(self.modes.names))
        self.details = [f"basis: {bases_used}; time solve: {choices.time_solve}"]
        if self._whole is not None and is_exact(self._whole):
            self.details.append(
                "each level is solved exactly, for the range of kappa or the region"
            )
        elif has_exchanges and system.grid.cells is None:
            self.details.append("conservative kappa: two inverses around a product with 1/kappa")
        elif len(blend) > 1:
            self.details.append(f"variable kappa: a blend of {len(blend)} constants")
        self._bini = []
        if choices.time_solve == "bini":
            assert isinstance(self._time, TimeMatrix)
            if not self._time.weights.is_uniform and system.levels > 1:
                raise InputError("-pc_bilateral_time_solve bini needs uniform time levels")
            if self._whole is not None:
                raise InputError(
                    "-pc_bilateral_time_solve bini serves the paper's preconditioner, which a "
                    "region or the conservative form doesn't use; drop it"
                )
            circulant = FftTimeMatrix(self._time)
            self._bini = [BiniInverse(circulant, shifts) for shifts in self._shifts]

    def follow_reaction(self) -> None:
        """To be called when the reaction's diagonal has changed."""
        if self._system.reaction is not None and self._system.reaction.is_stiff:
            self._stiff = StiffInverse(self._system, self.modes)

    def apply(self, x: np.ndarray, y: np.ndarray, left: bool, right: bool, transpose: bool) -> None:
        frame, modes = self.frame, self.modes
        source, target = frame.read(x), frame.target(y)
        if isinstance(frame, ModeFrame):
            self._among_modes(0, source, target, left, right, transpose)
            return
        if self._stiff is not None and left and right:
            self._stiff.apply(source, target, transpose)
            frame.write(target, y)
            return
        if self._whole is not None and left:
            self._through_whole(self._whole, source, target, right, transpose)
            frame.write(target, y)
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

    def _through_whole(
        self,
        inverse: ApproximateInverse,
        x: np.ndarray,
        out: np.ndarray,
        right: bool,
        transpose: bool,
    ) -> None:
        """P_l⁻¹ alone is P_r times the whole inverse."""
        modes, extra = self.modes, self._reaction_shifts()

        def at_points(values: np.ndarray, shifts: np.ndarray) -> None:
            rows = values.reshape(len(values), shifts.size)
            with logged("BTTimeSolve", self._time.flops_per_column * rows.shape[1]):
                self._time.solve(rows, rows, transpose, shifts.ravel(), None, extra)

        def substitute(rows: np.ndarray, solve: BlockSolve) -> None:
            with logged("BTTimeSolve"):
                self._time.substitute(rows, solve, transpose, extra)

        source = modes.scale(x.copy(), modes.root) if transpose and not right else x
        solves = ModeSolves(modes, at_points, substitute, slice(None), transpose)
        out[...] = inverse.apply(source, solves)
        if not (transpose or right):
            modes.scale(out, modes.root)

    def _reaction_shifts(self) -> np.ndarray | float:
        """A strong growth term must not cancel the diagonal."""
        reaction = self._system.reaction
        return 0.0 if reaction is None else np.maximum(reaction.means, -0.9 * self._time.diagonal)

    def _among_modes(
        self, term: int, x: np.ndarray, out: np.ndarray, left: bool, right: bool, transpose: bool
    ) -> None:
        time, root = self._time, self.modes.root.ravel()
        x, out = self.frame.layout.by_level(x), self.frame.layout.by_level(out)
        if not left:
            np.divide(x, root, out=out)
        elif self._bini:
            with logged("BTTimeSolve"):
                self._bini[term].solve(np.multiply(x, 1.0 if right else root, out), transpose)
        else:
            scale = None if right else root
            with logged("BTTimeSolve", time.flops_per_column * x.shape[1]):
                time.solve(x, out, transpose, self._shifts[term], scale, self._reaction_shifts())
