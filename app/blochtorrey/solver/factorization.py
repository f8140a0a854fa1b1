"""Which of PETSc's factorizations to use on an assembled matrix, and what it will cost."""

import math
from dataclasses import dataclass
from typing import Any

from blochtorrey.errors import InputError
from blochtorrey.model.problem import Problem
from blochtorrey.runtime.petsc import PETSc
from blochtorrey.shells import assembly
from blochtorrey.solver.settings import Settings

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
_SOLVER_TYPE = "pc_factor_mat_solver_type"


def present_solvers() -> list[str]:
    return [
        name
        for name, (package, _) in _PACKAGES.items()
        if package is None or PETSc.Sys.hasExternalPackage(package)
    ]


@dataclass(frozen=True)
class Factorization:
    matrix_type: str
    package: str | None  # None if the preconditioner is not a factorization
    is_redundant: bool  # every rank factors the whole matrix

    @classmethod
    def choose(cls, settings: Settings, problem: Problem, ranks: int) -> "Factorization":
        options, present = settings.options, present_solvers()
        kind = options.choice("mat_type", assembly.MATRIX_TYPES)
        if settings.pc_type not in _FACTORING:
            return cls(kind or "aij", None, settings.pc_type == "redundant")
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
            is_full = settings.solver != "all_at_once" and settings.pc_type == "lu"
            is_full = is_full and max(assembly.reaches(problem, (3,) * len(problem.domain))) > 1
            kind = "dense" if is_full and ranks == 1 and package is None else "aij"
        if package is None:
            # KLU finds that M̃ is block triangular, which makes it much the quickest.
            best = ("klu",) if ranks == 1 else ("mumps", "superlu_dist")
            usable = best if kind == "aij" and settings.pc_type == "lu" else ()
            package = next((name for name in usable if name in present), "petsc")
        return cls(kind, package, ranks > 1 and not _PACKAGES[package][1])

    def options(self, settings: Settings, smallest_pivot: float) -> dict[str, Any]:
        """The options that make PETSc do this, with the user's own -pc_factor_* among them."""
        options = settings.options
        # PETSc's test for a zero pivot is absolute, and the entries have the units of κ.
        factor: dict[str, Any] = {"pc_factor_zeropivot": 1e-14 * smallest_pivot}
        if self.package is None:
            inner = {
                f"{prefix}{k}": v for prefix in ("sub_", "redundant_") for k, v in factor.items()
            }
            return {name: value for name, value in inner.items() if not options.has(name)}
        factor[_SOLVER_TYPE] = self.package
        if self.package == "petsc" and self.matrix_type == "aij":
            # With time fastest every block of the factors stays triangular; reordering spoils that.
            factor["pc_factor_mat_ordering_type"] = "natural"
        factor |= {n: options.raw(n) for n in options.given() if n.startswith("pc_factor_")}
        if not self.is_redundant:
            return factor
        factor["pc_type"] = settings.pc_type
        return {"pc_type": "redundant", **{f"redundant_{k}": v for k, v in factor.items()}}

    def bytes_per_rank(
        self, settings: Settings, problem: Problem, points: tuple[int, ...], levels: int, ranks: int
    ) -> float:
        copies = 1 if self.is_redundant else 1 / ranks
        entries = assembly.entry_count(problem, points, levels, self.matrix_type)
        matrix = assembly.matrix_bytes(entries * copies, self.matrix_type) + 8 * levels**2
        if not settings.is_direct or self.matrix_type == "dense":
            return matrix * (4.5 if self.is_redundant or self.package is None else 2)
        fill = self._fill(problem, points, levels) * copies
        if self.package in ("petsc", None):
            return 2 * matrix + 1.3 * assembly.matrix_bytes(fill, "aij")
        return 3 * matrix + _BYTES_PER_FILL.get(self.package, 18) * fill

    def flops_per_rank(
        self, problem: Problem, points: tuple[int, ...], levels: int, ranks: int
    ) -> float:
        """Of a complete factorization, roughly."""
        unknowns = math.prod(points) * levels
        dense = self.matrix_type == "dense"
        factored = 1 if self.package == "klu" else levels  # KLU factors only the diagonal blocks
        fill = self._fill(problem, points, factored)
        per_row = unknowns if dense else fill / (math.prod(points) * factored)
        return 2 / 3 * unknowns * per_row**2 / (1 if self.is_redundant else ranks)

    def _fill(self, problem: Problem, points: tuple[int, ...], levels: int) -> float:
        """Entries of complete factors: space fills its band, and time its triangle."""
        size = math.prod(points)
        band = 2 * assembly.reaches(problem, points)[0] * math.prod(points[1:]) + size / points[0]
        in_space = size * min(size, band)
        if self.package == "klu":  # it finds the block triangular form, so time fills nothing
            return in_space * levels
        return in_space * levels * ((levels + 1) / 2 if self.package in ("petsc", None) else levels)
