"""P_l⁻¹, P_r⁻¹ and their product as PETSc Python preconditioners."""

from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import PC, Vec, Viewer, one_blas_thread
from blochtorrey.shells.bilateral import BilateralInverse
from blochtorrey.shells.matrix import frame_of, print_lines
from blochtorrey.shells.options import Bilateral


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
                self._inverse = BilateralInverse(frame, self._options)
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
            print_lines(viewer, *self._inverse.details)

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
