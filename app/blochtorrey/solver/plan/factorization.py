"""Which of PETSc's factorizations to use on an assembled matrix, and what it will cost."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from blochtorrey.discrete.mesh import Mesh
from blochtorrey.errors import InputError
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import PETSc
from blochtorrey.shells import assembly

# The external package that holds each solver, and whether the solver runs in parallel.
_PACKAGES = {
    "petsc": (None, False),
    "mumps": ("mumps", True),
    "superlu_dist": ("superlu_dist", True),
    "superlu": ("superlu", False),
    "umfpack": ("suitesparse", False),
    "klu": ("suitesparse", False),
    "mkl_pardiso": ("mkl_pardiso", False),
    "mkl_cpardiso": ("mkl_cpardiso", True),
    "pastix": ("pastix", True),
    "strumpack": ("strumpack", True),
}
_BYTES_PER_FILL: dict[str | None, int] = {"klu": 14, "mumps": 12, "umfpack": 48}  # measured
_FACTORING = ("lu", "ilu", "cholesky", "icc")
_SOLVER_TYPE, _ZERO_PIVOT = "pc_factor_mat_solver_type", "pc_factor_zeropivot"
_FASTEST_FLOPS = 1e11  # per second and rank; beyond any factorization on one core


def present_solvers() -> list[str]:
    """The names of the factorization packages that this PETSc has."""
    return [
        name
        for name, (package, _) in _PACKAGES.items()
        if package is None or PETSc.Sys.hasExternalPackage(package)
    ]


@dataclass(frozen=True)
class Factorization:
    """How a matrix is assembled for the preconditioner `pc_type`, and which package factors it."""

    mesh: Mesh
    ranks: int
    pc_type: str
    matrix_type: str
    package: str | None  # None if the preconditioner is not a factorization
    is_redundant: bool  # every rank factors the whole matrix
    given: Mapping[str, str]  # the user's options

    @classmethod
    def choose(
        cls, options: Options, pc_type: str, is_one_level: bool, mesh: Mesh, ranks: int
    ) -> "Factorization":
        present, given = present_solvers(), options.given()
        kind = options.choice("mat_type", assembly.MATRIX_TYPES)
        if pc_type not in _FACTORING:
            return cls(mesh, ranks, pc_type, kind or "aij", None, pc_type == "redundant", given)
        package = options.text(_SOLVER_TYPE)
        if package is not None and package not in present:
            raise InputError(
                f"{options.label(_SOLVER_TYPE)} {package} is not in this PETSc; "
                f"it has {', '.join(present)}"
            )
        if kind == "dense" and package not in (None, "petsc"):
            raise InputError(f"{package} factors aij matrices; drop {options.label('mat_type')}")
        if kind is None:
            # One level's factors fill in completely, and LAPACK is quickest on a full matrix.
            is_fractional = any(axis.beta < 2 for axis in mesh.axes)
            is_full = is_one_level and pc_type == "lu" and is_fractional
            kind = "dense" if is_full and ranks == 1 and package is None else "aij"
        if package is None:
            # KLU finds that M̃ is block triangular, which makes it much the quickest.
            best = ("klu",) if ranks == 1 else ("mumps", "superlu_dist")
            usable = best if kind == "aij" and pc_type == "lu" else ()
            package = next((name for name in usable if name in present), "petsc")
        options.mark_used(name for name in given if name.startswith("pc_factor_"))
        is_redundant = ranks > 1 and not _PACKAGES[package][1]
        return cls(mesh, ranks, pc_type, kind, package, is_redundant, given)

    @property
    def description(self) -> str | None:
        if self.package is not None and self.is_redundant:
            return f"{self.package} on every rank"
        return self.package

    def options(self, smallest_pivot: float) -> dict[str, object]:
        """The options that make PETSc do this, with the user's own -pc_factor_* among them."""
        # PETSc's test for a zero pivot is absolute, and the entries have the units of κ.
        zero = 1e-14 * smallest_pivot
        if self.package is None:
            names = (f"{prefix}{_ZERO_PIVOT}" for prefix in ("sub_", "redundant_"))
            return {name: zero for name in names if name not in self.given}
        factor: dict[str, object] = {_ZERO_PIVOT: zero, _SOLVER_TYPE: self.package}
        if self.package == "petsc" and self.matrix_type == "aij":
            # With time fastest every block of the factors stays triangular; reordering spoils that.
            factor["pc_factor_mat_ordering_type"] = "natural"
        factor |= {name: text for name, text in self.given.items() if name.startswith("pc_factor_")}
        if not self.is_redundant:
            return factor
        factor["pc_type"] = self.pc_type
        return {"pc_type": "redundant", **{f"redundant_{k}": v for k, v in factor.items()}}

    def bytes_per_rank(self, alpha: float, levels: int) -> float:
        copies = 1 if self.is_redundant else 1 / self.ranks
        entries = assembly.entry_count(self.mesh, alpha, levels, self.matrix_type)
        matrix = assembly.matrix_bytes(entries * copies, self.matrix_type) + 8 * levels**2
        if not self._is_complete or self.matrix_type == "dense":
            return matrix * (4.5 if self.is_redundant or self.package is None else 2)
        fill = self._fill(levels) * copies
        if self.package in ("petsc", None):
            return 2 * matrix + 1.3 * assembly.matrix_bytes(fill, "aij")
        return 3 * matrix + _BYTES_PER_FILL.get(self.package, 18) * fill

    def least_seconds(self, levels: int) -> float:
        """A time that a complete factorization is sure to take."""
        if not self._is_complete:
            return 0.0
        size = math.prod(self.mesh.points)
        factored = 1 if self.package == "klu" else levels  # KLU factors only the diagonal blocks
        is_dense = self.matrix_type == "dense"
        per_row = size * levels if is_dense else self._fill(factored) / (size * factored)
        flops = 2 / 3 * size * levels * per_row**2 / (1 if self.is_redundant else self.ranks)
        return flops / _FASTEST_FLOPS

    @property
    def _is_complete(self) -> bool:
        return self.pc_type in ("lu", "redundant")

    def _fill(self, levels: int) -> float:
        """Entries of complete factors: space fills its band, and time its triangle."""
        points, reach = self.mesh.points, self.mesh.axes[0].operator.reach
        reach *= 2 if self.mesh.axes[0].operator.wraps else 1
        size = math.prod(points)
        in_space = size * min(size, 2 * reach * math.prod(points[1:]) + size / points[0])
        if self.package == "klu":  # it finds the block triangular form, so time fills nothing
            return in_space * levels
        return in_space * levels * ((levels + 1) / 2 if self.package in ("petsc", None) else levels)
