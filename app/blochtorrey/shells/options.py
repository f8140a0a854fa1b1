"""The options of the bilateral preconditioner, and the basis that they give each axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from blochtorrey.discrete.mesh import Mesh
from blochtorrey.runtime.options import Options
from blochtorrey.shells.level.blend import Blend
from blochtorrey.shells.level.choice import LEVEL_SOLVERS
from blochtorrey.shells.level.solver import LevelSolver
from blochtorrey.shells.level.stiff import StiffBlend

_LARGEST_AUTO_EIGEN = 6000


@dataclass(frozen=True)
class Bilateral:
    """The options -pc_bilateral_*. Their defaults give the paper's preconditioner."""

    form: str | None = None  # None leaves it to the Krylov method and the problem
    basis: str = "sine"
    time_solve: str = "substitution"

    @classmethod
    def read(cls, options: Options, basis: str = "sine") -> "Bilateral":
        return cls(
            options.choice("pc_bilateral_form", ("split", "product")),
            options.choice("pc_bilateral_basis", ("sine", "eigen", "auto"), basis),
            options.choice("pc_bilateral_time_solve", ("substitution", "bini"), "substitution"),
        )

    @property
    def level_solvers(self) -> list[type[LevelSolver]]:
        """Those that the preconditioner may take. Bini's method solves only among modes."""
        return [StiffBlend, Blend] if self.time_solve == "bini" else LEVEL_SOLVERS

    def bases(self, mesh: Mesh, ranks: int, levels: int | None = None) -> tuple[str, ...]:
        """The basis of each axis, for that many `levels` in all; by default the mesh's."""
        if self.basis != "auto":
            return (self.basis,) * len(mesh.axes)
        share = min(math.prod(mesh.points) * (levels or mesh.sizes.nt - 1), 1e30) / ranks
        return tuple("eigen" if _eigen_is_quicker(n, share) else "sine" for n in mesh.sizes.nx)


def _eigen_is_quicker(intervals: int, unknowns_per_rank: float) -> bool:
    """Compares measured nanoseconds: the eigenproblem and two dense transforms, against the
    iterations that they save."""
    if intervals > _LARGEST_AUTO_EIGEN:
        return False
    eigen = 0.045 * intervals**3 + 0.045 * intervals * unknowns_per_rank
    return eigen < 130 * unknowns_per_rank + 1e7


def basis_bytes(mesh: Mesh, bases: Sequence[str]) -> float:
    """The memory for two halves of eigenvectors on each axis, and the eigensolver's work space."""
    eigen = [n for n, name in zip(mesh.sizes.nx, bases, strict=True) if name == "eigen"]
    return 8 * (sum(n * n / 2 for n in eigen) + max(eigen, default=0) ** 2 / 2)
