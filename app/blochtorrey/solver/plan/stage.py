"""How one of a run's two marches is solved: the steps to level 1, or the levels after it."""

from collections.abc import Mapping
from dataclasses import dataclass

from blochtorrey.discrete.diffusivity import Contrast
from blochtorrey.shells.choices import Bilateral
from blochtorrey.solver.plan.factorization import Factorization

BILATERAL = "blochtorrey.BilateralPC"


@dataclass(frozen=True)
class Krylov:
    """The KSP for one window, and what its vectors hold."""

    ksp_type: str
    options: Mapping[str, str]  # put into PETSc's database while the KSP lives
    frame: str  # "grid", "modes" or "natural"
    may_split: bool  # P_r⁻¹ joins the matrix, if the KSP preconditions on the left
    may_fuse: bool  # and P_l⁻¹ too, since nothing looks at the unpreconditioned residual
    may_rise: bool  # the residual can rise a long way before it falls
    trusts_preconditioner: bool  # its norm may stand for the error
    may_halve: bool  # a window that fails is tried again in halves


@dataclass(frozen=True)
class Stage:
    prefix: str  # of its options
    solver: str  # "all_at_once", "stepping" or "fast_l1"
    levels: int
    window: int
    use_fft: bool
    pc_type: str
    python_type: str
    bilateral: Bilateral | None  # None unless the preconditioner is BilateralPC
    bases: tuple[str, ...]  # of that preconditioner, for each axis
    factorization: Factorization | None  # None if the matrix is not assembled
    rtol: float
    given: Mapping[str, str]  # the user's options, without the prefix
    # How much κ varies shows only once it is sampled, so there is a KSP for each case.
    krylov: Mapping[Contrast, Krylov]
    expected_contrast: Contrast
    time_basis: str = "levels"  # as it was asked for
    compressed: "Stage | None" = None  # what is tried first, with functions of time for levels

    @property
    def ksp_type(self) -> str:
        return self.krylov[self.expected_contrast].ksp_type

    @property
    def pc_name(self) -> str:
        return self.python_type or self.pc_type

    @property
    def is_direct(self) -> bool:
        return self.pc_type in ("lu", "redundant")

    @property
    def windows(self) -> int:
        return -(-self.levels // self.window)

    @property
    def needs_uniform_levels(self) -> bool:
        uses_bini = self.bilateral is not None and self.bilateral.time_solve == "bini"
        return self.solver == "all_at_once" and (self.use_fft or uses_bini)

    def label(self, option: str) -> str:
        return f"-{self.prefix}{option}"
