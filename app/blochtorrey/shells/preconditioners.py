"""P_l⁻¹, P_r⁻¹ and their product as PETSc Python preconditioners."""

from blochtorrey.mri.equation.march import MarchInverse
from blochtorrey.mri.equation.terms import PhasedTimeTerm
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import PC, Vec, Viewer, one_blas_thread
from blochtorrey.shells.choices import Bilateral
from blochtorrey.shells.inverses import Inverses
from blochtorrey.shells.matrix import frame_of, print_lines


class _Preconditioner:
    _left = _right = True

    def __init__(self) -> None:
        self._choices: Bilateral | None = None
        self._inverses: Inverses | MarchInverse | None = None

    def setFromOptions(self, pc: PC) -> None:
        self._choices = Bilateral.read(Options(pc.getOptionsPrefix()))
        self._inverses = None

    def setUp(self, pc: PC) -> None:
        frame = frame_of(pc, type(self).__name__)
        self._choices = self._choices or Bilateral.read(Options(pc.getOptionsPrefix()))
        with one_blas_thread():
            if self._inverses is None or self._inverses.frame is not frame:
                is_phased = isinstance(frame.system.time, PhasedTimeTerm)
                self._inverses = (
                    MarchInverse(frame) if is_phased else Inverses(frame, self._choices)
                )
            self._inverses.follow_reaction()

    def reset(self, pc: PC) -> None:
        self._inverses = None

    def apply(self, pc: PC, x: Vec, y: Vec) -> None:
        self._apply(pc, x, y, self._left, self._right)

    def applyTranspose(self, pc: PC, x: Vec, y: Vec) -> None:
        self._apply(pc, x, y, self._left, self._right, transpose=True)

    def _apply(
        self, pc: PC, x: Vec, y: Vec, left: bool, right: bool, transpose: bool = False
    ) -> None:
        if self._inverses is None:
            self.setUp(pc)
        assert self._inverses is not None
        if self._inverses.frame.holds_left:
            x.copy(y)
            return
        right = right and not self._inverses.frame.holds_right
        with one_blas_thread():
            self._inverses.apply(x.array_r, y.array_w, left, right, transpose)

    def view(self, pc: PC, viewer: Viewer) -> None:
        print_lines(viewer, self._describe())
        if self._inverses is not None:
            print_lines(viewer, *self._inverses.details)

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
        if self._inverses is not None and self._inverses.frame.holds_left:
            return "bilateral preconditioner, split form: P_l^-1 and P_r^-1 are in the matrix"
        if self._inverses is not None and self._inverses.frame.holds_right:
            return "bilateral preconditioner, split form: P_l^-1 here, P_r^-1 in the matrix"
        if self._is_symmetric:
            return "bilateral preconditioner, split form: P_l^-1 on the left, P_r^-1 on the right"
        return "bilateral preconditioner, product form: (P_l P_r)^-1"
