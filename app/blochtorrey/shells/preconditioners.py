"""The inverses of P_l, P_r and their product, as PETSc Python preconditioners.

With G_τ for the space operator, P_r = G_τ^½ ⊗ I and P_l = G_τ^−½ ⊗ A_t + P_r. Among modes P_r is
diagonal, and P_l P_r is A_t plus each mode's eigenvalue. In any other medium than a constant κ in a
box, (P_l P_r)⁻¹ is what a level solver makes of M̃⁻¹, and P_r is that of the constant κ̄.
"""

from dataclasses import replace

import numpy as np

from blochtorrey.discrete.shift import BiniShift, Shift
from blochtorrey.errors import InputError
from blochtorrey.runtime import memory
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import PC, PETSc, Vec, Viewer, one_blas_thread
from blochtorrey.shells.frames import Frame
from blochtorrey.shells.level.choice import choose_level_solver, make_level_solver
from blochtorrey.shells.level.solver import LevelSolver
from blochtorrey.shells.matrix import frame_of, print_lines
from blochtorrey.shells.options import Bilateral, basis_bytes


class BilateralInverse:
    """The preconditioner that the `options` describe, for the system of `frame`. Collective."""

    def __init__(self, frame: Frame, options: Bilateral, prefix: str = "") -> None:
        self.frame, self._system, self._options = frame, frame.system, options
        system, comm = frame.system, frame.layout.comm
        self.bases = frame.bases or options.bases(system.mesh, comm.size)
        self._settings = replace(frame.level_settings, bases=self.bases, prefix=prefix)
        self._kind = frame.level_solver or choose_level_solver(system.medium, options.level_solvers)
        if frame.level_solver is None:  # in a user's own KSP, which no plan has covered
            shifts = len(np.unique(system.time.matrix.diagonal))
            memory.require(comm, self._kind.bytes(system.medium, shifts, 1), "the level solver")
        if not frame.holds_modes:
            memory.require(comm, basis_bytes(system.mesh, self.bases), "the eigen basis")
        self._is_bini = options.time_solve == "bini"
        self._shift = self._bini_shift() if self._is_bini else system.shift(self.bases)
        self._solver = self._level_solver()

    def view(self, viewer: Viewer) -> None:
        """Shows the basis and the level solver, for -ksp_view."""
        bases = ",".join(dict.fromkeys(self.bases))
        print_lines(
            viewer,
            f"basis: {bases}; time solve: {self._options.time_solve}",
            f"level solver: {self._solver.description}",
        )
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            self._solver.view(viewer)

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
            return self._kind(self._system, self._settings)
        return make_level_solver(self._kind, self._system, self._settings)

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


class _Preconditioner:
    """The context of a PCPYTHON. It finds its system through the matrix of its KSP."""

    _left = _right = True

    def __init__(self) -> None:
        self._options: Bilateral | None = None
        self._inverse: BilateralInverse | None = None

    def setFromOptions(self, pc: PC) -> None:
        self._options = Bilateral.read(Options(pc.getOptionsPrefix()))
        self._inverse = None

    def setUp(self, pc: PC) -> None:
        frame = frame_of(pc, type(self).__name__)
        self._options = self._options or Bilateral.read(Options(pc.getOptionsPrefix()))
        with one_blas_thread():
            if self._inverse is None or self._inverse.frame is not frame:
                self._inverse = BilateralInverse(frame, self._options, pc.getOptionsPrefix() or "")
            else:
                self._inverse.follow_reaction()

    def reset(self, pc: PC) -> None:
        self._inverse = None

    def apply(self, pc: PC, x: Vec, y: Vec) -> None:
        self._apply(pc, x, y, self._left, self._right)

    def applyTranspose(self, pc: PC, x: Vec, y: Vec) -> None:
        self._apply(pc, x, y, self._left, self._right, transpose=True)

    def _apply(
        self, pc: PC, x: Vec, y: Vec, left: bool, right: bool, transpose: bool = False
    ) -> None:
        if self._inverse is None:
            self.setUp(pc)
        assert self._inverse is not None
        if self._inverse.frame.holds_left:
            x.copy(y)
            return
        right = right and not self._inverse.frame.holds_right
        with one_blas_thread():
            self._inverse.apply(x.array_r, y.array_w, left, right, transpose)

    def view(self, pc: PC, viewer: Viewer) -> None:
        print_lines(viewer, self._describe())
        if self._inverse is not None:
            self._inverse.view(viewer)

    def _describe(self) -> str:
        return f"P_{'l' if self._left else 'r'}^-1 of the bilateral preconditioner"


class LeftPC(_Preconditioner):
    """P_l⁻¹ alone, where P_l = (κG_τ)^−½ ⊗ A_t + P_r."""

    _right = False


class RightPC(_Preconditioner):
    """P_r⁻¹ alone, where P_r = (κG_τ)^½ ⊗ I."""

    _left = False


class BilateralPC(_Preconditioner):
    """(P_l P_r)⁻¹ on one side, or P_l⁻¹ and P_r⁻¹ apart with `-ksp_pc_side symmetric`."""

    _is_symmetric = False

    def applySymmetricLeft(self, pc: PC, x: Vec, y: Vec) -> None:
        self._is_symmetric = True
        self._apply(pc, x, y, left=True, right=False)

    def applySymmetricRight(self, pc: PC, x: Vec, y: Vec) -> None:
        self._apply(pc, x, y, left=False, right=True)

    def _describe(self) -> str:
        if self._inverse is not None and self._inverse.frame.holds_left:
            return "bilateral preconditioner, split form: P_l^-1 and P_r^-1 are in the matrix"
        if self._inverse is not None and self._inverse.frame.holds_right:
            return "bilateral preconditioner, split form: P_l^-1 here, P_r^-1 in the matrix"
        if self._is_symmetric:
            return "bilateral preconditioner, split form: P_l^-1 on the left, P_r^-1 on the right"
        return "bilateral preconditioner, product form: (P_l P_r)^-1"
