"""The names of the options that choose a solver, and checks of PETSc's own among them."""

import difflib

from blochtorrey.errors import InputError
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import PETSc

PETSC_FAMILIES = ("ksp_", "pc_", "snes_", "mat_", "vec_", "sub_", "mg_", "redundant_")
# Each of these also exists with the prefix start_.
SOLVER_OPTIONS = (
    "solver",
    "window",
    "time_basis",
    "toeplitz_products",
    "mat_type",
    "pc_bilateral_form",
    "pc_bilateral_basis",
    "pc_bilateral_time_solve",
)
_USUAL_TYPES = {
    "ksp_type": "bcgs gmres fgmres lgmres bcgsl tfqmr cgs gcr bicg richardson preonly",
    "pc_type": "python none jacobi lu ilu bjacobi asm gamg",
    "snes_type": "newtonls newtontr",
}
_OTHER_NAMES = {"bicgstab": ["bcgs"], "bilateral": ["python (the default)"]}


def solver_options(options: Options) -> dict[str, str]:
    """Those of the given options that decide how the system is solved."""
    starts = (*PETSC_FAMILIES, "start_", *SOLVER_OPTIONS)
    return {name: value for name, value in options.given().items() if name.startswith(starts)}


def check_petsc_options(options: Options) -> None:
    """Now, so that a slip in the main system's method doesn't wait for the first level's solve."""
    given = options.given()
    for name in ("ksp_max_it", "snes_max_it"):
        if given.get(name, "").startswith("-"):
            raise InputError(f"{options.label(name)} must not be negative")
    for name, kind in (("ksp_type", PETSc.KSP), ("pc_type", PETSc.PC), ("snes_type", PETSc.SNES)):
        if (value := given.get(name)) is None:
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
