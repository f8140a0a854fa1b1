"""The names of the options that choose a solver, and checks of PETSc's own among them."""

import difflib
from collections.abc import Mapping

from blochtorrey.errors import InputError
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import PETSc

PETSC_FAMILIES = ("ksp_", "pc_", "snes_", "mat_", "vec_", "sub_", "mg_", "redundant_", "level_")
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
USUAL_FOR_LEVELS = _USUAL_TYPES | {
    "ksp_type": "cg gmres bcgs preonly",
    "pc_type": "cholesky lu gamg hypre bjacobi jacobi",
}
_OTHER_NAMES = {"bicgstab": ["bcgs"], "bilateral": ["python (the default)"]}


_LIMITS = ("snes_type", "snes_max_it", "snes_max_funcs", "ksp_max_it")


def solver_options(options: Options) -> dict[str, str]:
    """Those of the given options that decide how the system is solved."""
    starts = (*PETSC_FAMILIES, "start_", "space_basis", *SOLVER_OPTIONS)
    return {name: value for name, value in options.given().items() if name.startswith(starts)}


def check_petsc_options(options: Options, usual_types: Mapping[str, str] = _USUAL_TYPES) -> None:
    """Refuses an unknown type or a negative limit, before the first level is solved."""
    given = options.given()
    if "ksp_type" in given:
        options.text("ksp_type")  # which refuses an empty one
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
            usual = usual_types[name].split()
            nearest = difflib.get_close_matches(value.lower(), usual + known, n=1)
            nearest = _OTHER_NAMES.get(value.lower(), nearest)
            guess = f"did you mean {nearest[0]}? " if nearest else ""
            raise InputError(
                f"PETSc has no {options.label(name)} '{value}'; {guess}"
                f"the usual ones are {', '.join(usual)}"
            ) from None
        finally:
            trial.destroy()


def is_tuned(options: Options) -> bool:
    """Whether the user sets the method's limits or asks for an error, and so gets just that."""
    return any(map(options.flag, _errors(options))) or not options.given().keys().isdisjoint(
        _LIMITS
    )


def needed_options(options: Options, has_reaction: bool, is_assembled: bool) -> dict[str, str]:
    """The options that must go with the user's own, for PETSc to solve the right system."""
    # Every verdict is checked and reported by the solver, which PETSc's own error would cut short.
    needed = dict.fromkeys(_errors(options), "false")
    if has_reaction and PETSc.Sys.getVersion() < (3, 24):
        # These releases cut a Newton step longer than 1e8, whatever the units of u.
        needed["snes_linesearch_maxstep"] = options.text("snes_linesearch_maxstep", "1e300")
    if options.flag("ksp_diagonal_scale"):
        if not is_assembled:
            raise InputError(
                f"{options.label('ksp_diagonal_scale')} needs an assembled matrix, "
                f"as {options.label('pc_type')} lu or ilu has"
            )
        needed["ksp_diagonal_scale_fix"] = "true"  # or PETSc leaves the right-hand side scaled
    return needed


def _errors(options: Options) -> list[str]:
    names = (name for name in options.given() if name.endswith("error_if_not_converged"))
    return [name for name in names if not name.startswith("start_")]
