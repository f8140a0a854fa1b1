"""What the options and the problem settle for one of a run's two marches, whatever its medium."""

from collections.abc import Mapping
from dataclasses import dataclass

from blochtorrey.discrete.mesh import Mesh
from blochtorrey.shells.options import Bilateral
from blochtorrey.solver.plan.factorization import Factorization

BILATERAL = "blochtorrey.BilateralPC"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A stage's choices that don't depend on the medium."""

    mesh: Mesh
    has_reaction: bool
    prefix: str  # of the options
    given: Mapping[str, str]  # the user's options, without the prefix
    solver: str  # "all_at_once", "stepping" or "fast_l1"
    time_basis: str  # as it was asked for
    use_fft: bool
    rtol: float
    pc_type: str
    python_type: str
    bilateral: Bilateral | None  # None unless the preconditioner is BilateralPC
    bases: tuple[str, ...]  # of that preconditioner, for each axis
    factorization: Factorization | None  # None if the matrix is not assembled
    petsc_options: Mapping[str, str]  # that the KSP needs in any medium
    is_compressed: bool = False  # functions of time stand for the levels
    is_tuned: bool  # the user has set the method's limits, and gets no second attempt

    @property
    def pc_name(self) -> str:
        return self.python_type or self.pc_type

    @property
    def is_direct(self) -> bool:
        return self.pc_type in ("lu", "redundant")

    @property
    def needs_uniform_levels(self) -> bool:
        """Whether it takes the paper's FFT forms of the time matrix."""
        uses_bini = self.bilateral is not None and self.bilateral.time_solve == "bini"
        return self.solver == "all_at_once" and (self.use_fft or uses_bini)

    def label(self, option: str) -> str:
        """The name of an `option` as the user writes it."""
        return f"-{self.prefix}{option}"
