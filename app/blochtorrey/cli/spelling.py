"""Options that nothing reads: a misspelling of ours is an error, and the rest get a warning."""

import difflib

from blochtorrey.cli.usage import option_names
from blochtorrey.errors import InputError
from blochtorrey.runtime.options import Options
from blochtorrey.solver.plan.petsc_options import PETSC_FAMILIES, SOLVER_OPTIONS

# PETSc reads these as it shuts down.
_READ_LAST = ("log_view", "options_", "malloc", "memory_view", "objects_dump", "citations", "help")


def refuse_misspelt() -> None:
    """Raises an InputError for an unknown option whose name is close to one of ours."""
    ours = [*option_names(), *(f"start_{name}" for name in SOLVER_OPTIONS), "options_file_yaml"]
    for name in Options().unused():
        is_bilateral = "bilat" in name
        is_petscs = name.removeprefix("start_").startswith((*PETSC_FAMILIES, "tao_", *_READ_LAST))
        if name in ours or (is_petscs and not is_bilateral and not name.startswith("options_f")):
            continue
        nearest = difflib.get_close_matches(name, ours, n=1, cutoff=0.5 if is_bilateral else 0.75)
        nearest += [own for own in ours if _is_short_typo(name, own)]
        if nearest:
            raise InputError(f"unknown option -{name}; did you mean -{nearest[0]}?")


def _is_short_typo(name: str, own: str) -> bool:
    """Whether `name` is a typo such as -ny for -nx, or -tn for -nt, too short for difflib."""
    return len(name) == len(own) == 2 and (name[0] == own[0] or name == own[::-1])


def unused() -> list[str]:
    return [name for name in Options().unused() if not name.startswith(_READ_LAST)]
