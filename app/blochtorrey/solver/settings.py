"""Our own solver options, checked, and the choices that follow from them."""

import difflib
from dataclasses import dataclass

from blochtorrey.discrete.grid import Sizes
from blochtorrey.errors import InputError
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import PETSc

BILATERAL = "blochtorrey.BilateralPC"
DEFAULT_RTOL = 1e-9
_MATRIX_FREE = ("python", "none", "jacobi")
_LARGEST_AUTO_EIGEN = 6000
_USUAL_TYPES = {
    "ksp_type": "bcgs gmres fgmres lgmres bcgsl tfqmr cgs gcr bicg richardson preonly",
    "pc_type": "python none jacobi lu ilu bjacobi asm gamg",
    "snes_type": "newtonls newtontr",
}
_OTHER_NAMES = {"bicgstab": ["bcgs"], "bilateral": ["python (the default)"]}

PETSC_FAMILIES = ("ksp_", "pc_", "snes_", "mat_", "vec_", "sub_", "mg_", "redundant_")
# Each of these also exists with the prefix start_.
SOLVER_OPTIONS = (
    "solver",
    "toeplitz_products",
    "mat_type",
    "pc_bilateral_form",
    "pc_bilateral_basis",
    "pc_bilateral_time_solve",
)


def solver_options(options: Options) -> dict[str, str]:
    """Those of the given options that decide how the system is solved."""
    starts = (*PETSC_FAMILIES, "start_", *SOLVER_OPTIONS)
    return {name: value for name, value in options.given().items() if name.startswith(starts)}


@dataclass(frozen=True)
class BilateralSettings:
    form: str | None  # None leaves it to the Krylov method and the problem
    basis: str
    time_solve: str

    @classmethod
    def read(cls, options: Options) -> "BilateralSettings":
        return cls(
            options.choice("pc_bilateral_form", ("split", "product")),
            options.choice("pc_bilateral_basis", ("sine", "eigen", "auto"), "sine"),
            options.choice("pc_bilateral_time_solve", ("substitution", "bini"), "substitution"),
        )

    def bases(self, sizes: Sizes, ranks: int) -> tuple[str, ...]:
        """The basis of each axis."""
        if self.basis != "auto":
            return (self.basis,) * len(sizes.nx)
        share = sizes.unknowns / ranks
        return tuple("eigen" if _eigen_is_quicker(n, share) else "sine" for n in sizes.nx)


def _eigen_is_quicker(intervals: int, unknowns_per_rank: float) -> bool:
    """Measured nanoseconds: the eigenproblem and two dense transforms, or the iterations saved."""
    eigen = 0.045 * intervals**3 + 0.045 * intervals * unknowns_per_rank
    return intervals <= _LARGEST_AUTO_EIGEN and eigen < 130 * unknowns_per_rank + 1e7


def _check_types(options: Options) -> None:
    """Now, so that a slip in the main system's method doesn't wait for the first level's solve."""
    for name, kind in (("ksp_type", PETSc.KSP), ("pc_type", PETSc.PC), ("snes_type", PETSc.SNES)):
        if (value := options.given().get(name)) is None:
            continue
        trial = kind().create(PETSc.COMM_SELF)
        try:
            trial.setType(value)
        except PETSc.Error:
            known = [
                text for key, text in vars(kind.Type).items() if key.isupper() and text != value
            ]
            usual = _USUAL_TYPES[name].split()
            nearest = difflib.get_close_matches(value.lower(), usual + known, n=1)
            nearest = _OTHER_NAMES.get(value.lower(), nearest)
            guess = f"did you mean {nearest[0]}? " if nearest else ""
            raise InputError(
                f"PETSc has no {options.label(name)} '{value}'; {guess}"
                f"the usual ones are {', '.join(usual)}"
            ) from None
        finally:
            trial.destroy()


@dataclass(frozen=True)
class Settings:
    """How one system, the first level's or the main one, is to be solved."""

    options: Options
    solver: str
    use_fft: bool
    pc_type: str
    python_type: str
    bilateral: BilateralSettings | None  # None unless the preconditioner is BilateralPC
    rtol: float

    @classmethod
    def read(cls, options: Options, is_start: bool) -> "Settings":
        solvers = ("all_at_once", "stepping", *(("fast_l1",) if is_start else ()))
        solver = options.choice("solver", solvers, "all_at_once")
        use_fft = options.choice("toeplitz_products", ("auto", "fft")) == "fft"
        steps_by_lu = solver == "stepping" and not options.has("pc_python_type")
        pc_type = options.text("pc_type", "lu" if steps_by_lu else "python")
        python_type = options.text("pc_python_type", BILATERAL) if pc_type == "python" else ""
        bilateral = BilateralSettings.read(options) if python_type == BILATERAL else None
        rtol = options.number("ksp_rtol", DEFAULT_RTOL)
        if not 0 <= rtol < 1:
            raise InputError(f"{options.label('ksp_rtol')} must be >= 0 and < 1, not {rtol:g}")
        for name in ("ksp_max_it", "snes_max_it"):
            if options.given().get(name, "").startswith("-"):
                raise InputError(f"{options.label(name)} must not be negative")
        _check_types(options)
        return cls(options, solver, use_fft, pc_type, python_type, bilateral, rtol)

    @property
    def is_assembled(self) -> bool:
        return self.pc_type not in _MATRIX_FREE

    @property
    def is_direct(self) -> bool:
        return self.pc_type in ("lu", "redundant")

    @property
    def needs_uniform_levels(self) -> bool:
        uses_bini = self.bilateral is not None and self.bilateral.time_solve == "bini"
        return self.solver == "all_at_once" and (self.use_fft or uses_bini)

    def start_defaults(self, kappa_varies: bool) -> dict[str, object]:
        """What the first level's solve takes from these, the main system's settings."""
        start = Options(self.options.prefix + "start_")
        if start.raw("solver").lower() == "fast_l1":
            return {}
        if self.is_direct and kappa_varies and not start.given():
            return {"solver": "stepping"}  # no iteration is sure to cope with every κ
        # Its error is in every later level, so it is solved more tightly than they are.
        rtol = 1e-13 if self.is_direct else min(max(self.rtol / 100, 1e-14), 1e-11)
        basis = {} if self.bilateral is None else {"pc_bilateral_basis": self.bilateral.basis}
        return {"ksp_rtol": rtol, **basis}

    def default_ksp_type(self, sizes: Sizes, ranks: int, is_constant: bool) -> str:
        """`is_constant` says that κ is constant and that there is no reaction."""
        bilateral = self.bilateral
        is_exact = (
            is_constant
            and bilateral is not None
            and (bilateral.basis, bilateral.time_solve) == ("auto", "substitution")
            and "sine" not in bilateral.bases(sizes, ranks)
        )
        if self.is_direct or is_exact:
            return "preonly"
        return "cg" if self.solver == "fast_l1" and is_constant else "bcgs"
