"""The inverses of P_l, P_r and their product, applied to a frame's vectors.

With G_τ for the space operator, P_r = G_τ^½ ⊗ I and P_l = G_τ^−½ ⊗ A_t + P_r. Among modes P_r is
diagonal, and P_l P_r is A_t plus each mode's eigenvalue. In any other medium than a constant κ in a
box, (P_l P_r)⁻¹ is what a level solver makes of M̃⁻¹, and P_r is that of the constant κ̄.
"""

import numpy as np

from blochtorrey.discrete.shift import BiniShift, Shift
from blochtorrey.errors import InputError
from blochtorrey.runtime import memory
from blochtorrey.shells.frames import Frame
from blochtorrey.shells.level.choice import choose_level_solver, make_level_solver
from blochtorrey.shells.level.solver import LevelSolver
from blochtorrey.shells.options import Bilateral, basis_bytes


class BilateralInverse:
    """The preconditioner that the `options` describe, for the system of `frame`. Collective."""

    def __init__(self, frame: Frame, options: Bilateral) -> None:
        self.frame, self._system, self._options = frame, frame.system, options
        system, comm = frame.system, frame.layout.comm
        self.bases = frame.bases or options.bases(system.mesh, comm.size)
        self._kind = frame.level_solver or choose_level_solver(system.medium, options.level_solvers)
        if frame.level_solver is None:  # in a user's own KSP, which no plan has covered
            shifts = len(np.unique(system.time.matrix.diagonal))
            memory.require(comm, self._kind.bytes(system.medium, shifts, 1), "the level solver")
        if not frame.holds_modes:
            memory.require(comm, basis_bytes(system.mesh, self.bases), "the eigen basis")
        self._is_bini = options.time_solve == "bini"
        self._shift = self._bini_shift() if self._is_bini else system.shift(self.bases)
        self._solver = self._level_solver()

    @property
    def details(self) -> list[str]:
        """Lines for -ksp_view."""
        bases = ",".join(dict.fromkeys(self.bases))
        return [
            f"basis: {bases}; time solve: {self._options.time_solve}",
            f"level solver: {self._solver.description}",
        ]

    def follow_reaction(self) -> None:
        """To be called when the reaction's slope has changed. Bini's method leaves that out."""
        if self._system.reaction is not None and not self._is_bini:
            self._shift = self._system.shift(self.bases)
        if self._solver.follows_reaction:
            self._solver = self._level_solver()

    def apply(self, x: np.ndarray, y: np.ndarray, left: bool, right: bool, transpose: bool) -> None:
        """Sets `y` to the entries `x` times P_l⁻¹ if `left`, and then times P_r⁻¹ if `right`."""
        frame, shift, box = self.frame, self._shift, self.frame.target(y)
        source, target = map(self._system.as_levels, (frame.read(x), box))
        if frame.holds_modes and left:
            shift.solve_modes(source, target, 1.0, transpose, times_right=not right)
        elif frame.holds_modes:
            np.divide(source, self._system.space.modes(self.bases).root, out=target)
        elif left:
            solve = self._solver.solve if right else self._solver.solve_left
            solve(shift, source, target, transpose)
        else:
            target[...] = source
            shift.apply_right(target, -1)
        frame.write(box, y)

    def _level_solver(self) -> LevelSolver:
        if self._is_bini:  # it can't solve for the mean apart
            return self._kind(self._system, self.bases)
        return make_level_solver(self._kind, self._system, self.bases)

    def _bini_shift(self) -> Shift:
        system, matrix = self._system, self._system.time.matrix
        if not matrix.weights.is_uniform and system.levels > 1:
            raise InputError("-pc_bilateral_time_solve bini needs uniform time levels")
        if system.medium.has_exchanges:
            raise InputError(
                "-pc_bilateral_time_solve bini serves the paper's preconditioner, which a "
                "region or the conservative form doesn't use; drop it"
            )
        return BiniShift(system.space.modes(self.bases), matrix)
