"""P_l⁻¹, P_r⁻¹ and their product as PETSc Python preconditioners."""

from typing import Any

from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import one_blas_thread
from blochtorrey.shells.factors import Factors
from blochtorrey.shells.matrix import frame_of, print_lines
from blochtorrey.solver.settings import BilateralSettings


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
            if len(self._factors.weights) > 1:
                print_lines(
                    viewer, f"variable kappa: a blend of {len(self._factors.weights)} constants"
                )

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
