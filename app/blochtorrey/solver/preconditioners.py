"""P_l⁻¹, P_r⁻¹ and their product as PETSc Python preconditioners.

With G_τ for the space operator, P_r = G_τ^½ ⊗ I and P_l = G_τ^−½ ⊗ A_t + P_r. Among modes P_r is
diagonal, and P_l P_r is A_t plus each mode's eigenvalue. For a variable κ, P_l also takes in the
row scaling κ/κ̄.
"""

from typing import Any

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.numerics.time_fft import BiniInverse
from blochtorrey.solver import memory
from blochtorrey.solver.frames import Frame, ModeFrame
from blochtorrey.solver.modes import Modes
from blochtorrey.solver.options import Options
from blochtorrey.solver.runtime import logged, one_blas_thread
from blochtorrey.solver.settings import BilateralSettings
from blochtorrey.solver.shell import frame_of, print_lines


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
        self._bini = None
        if settings.time_solve == "bini":
            if grid.is_graded and len(frame.system.levels) > 1:
                raise InputError("-pc_bilateral_time_solve bini needs uniform time levels")
            self._bini = BiniInverse(frame.system.fft_time, self.modes.eigenvalues.ravel())

    def apply(self, x: np.ndarray, y: np.ndarray, left: bool, right: bool, transpose: bool) -> None:
        frame, root = self.frame, self.modes.root
        source, target = frame.read(x), frame.target(y)
        on_grid = not isinstance(frame, ModeFrame)
        row_scale = self._system.diffusivity.row_scale if left else None
        if on_grid:
            np.multiply(source, 1 if row_scale is None or transpose else row_scale, out=target)
            self.modes.transform(target, to_modes=True)
            source = target
        if left:
            self._solve_in_time(source, target, transpose, None if right else root.ravel())
        else:
            np.divide(source, root, out=target)
        if on_grid:
            self.modes.transform(target, to_modes=False)
            if row_scale is not None and transpose:
                target *= row_scale
        frame.write(target, y)

    def _solve_in_time(
        self, x: np.ndarray, out: np.ndarray, transpose: bool, scale: np.ndarray | None
    ) -> None:
        system = self._system
        x, out = system.by_level(x), system.by_level(out)
        if self._bini is not None:
            with logged("BTTimeSolve"):
                self._bini.solve(np.multiply(x, 1 if scale is None else scale, out), transpose)
            return
        # A strong growth term must not cancel the diagonal.
        extra = np.maximum(system.extra_means, -0.9 * system.time.diagonal)
        with logged("BTTimeSolve", system.time.flops_per_column * x.shape[1]):
            system.time.solve(x, out, transpose, self.modes.eigenvalues.ravel(), scale, extra)


class _Preconditioner:
    _left = _right = True

    def __init__(self) -> None:
        self._settings: BilateralSettings | None = None
        self._factors: Factors | None = None

    def setFromOptions(self, pc: Any) -> None:
        self._settings = BilateralSettings.read(Options(pc.getOptionsPrefix()))
        self._factors = None

    def setUp(self, pc: Any) -> None:
        frame = frame_of(pc, type(self).__name__)
        self._settings = self._settings or BilateralSettings.read(Options(pc.getOptionsPrefix()))
        if self._factors is None or self._factors.frame is not frame:
            with one_blas_thread():
                self._factors = Factors(frame, self._settings)

    def reset(self, pc: Any) -> None:
        self._factors = None

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        self._apply(pc, x, y, self._left, self._right)

    def applyTranspose(self, pc: Any, x: Any, y: Any) -> None:
        self._apply(pc, x, y, self._left, self._right, transpose=True)

    def _apply(
        self, pc: Any, x: Any, y: Any, left: bool, right: bool, transpose: bool = False
    ) -> None:
        if self._factors is None:
            self.setUp(pc)
        assert self._factors is not None
        right = right and not self._factors.frame.holds_right
        with one_blas_thread():
            self._factors.apply(x.array_r, y.array_w, left, right, transpose)

    def view(self, pc: Any, viewer: Any) -> None:
        print_lines(viewer, self._describe())
        if self._factors is not None and self._settings is not None:
            bases = ",".join(dict.fromkeys(self._factors.modes.names))
            print_lines(viewer, f"basis: {bases}; time solve: {self._settings.time_solve}")

    def _describe(self) -> str:
        return f"P_{'l' if self._left else 'r'}^-1 of the bilateral preconditioner"


class LeftPC(_Preconditioner):
    """P_l⁻¹ alone."""

    _right = False


class RightPC(_Preconditioner):
    """P_r⁻¹ alone."""

    _left = False


class BilateralPC(_Preconditioner):
    """(P_l P_r)⁻¹ on one side, or P_l⁻¹ and P_r⁻¹ apart with `-ksp_pc_side symmetric`."""

    _is_symmetric = False

    def applySymmetricLeft(self, pc: Any, x: Any, y: Any) -> None:
        self._is_symmetric = True
        self._apply(pc, x, y, left=True, right=False)

    def applySymmetricRight(self, pc: Any, x: Any, y: Any) -> None:
        self._apply(pc, x, y, left=False, right=True)

    def _describe(self) -> str:
        if self._factors is not None and self._factors.frame.holds_right:
            return "bilateral preconditioner, split form: P_l^-1 here, P_r^-1 in the matrix"
        if self._is_symmetric:
            return "bilateral preconditioner, split form: P_l^-1 on the left, P_r^-1 on the right"
        return "bilateral preconditioner, product form: (P_l P_r)^-1"
