"""Whether a problem describes spins that move and relax, as a signal needs."""

from blochtorrey.errors import InputError
from blochtorrey.model.problem import Problem, boundary_of, terms_of
from blochtorrey.model.walls import WALL, Face, face_names


def require_suitable(problem: Problem) -> list[str]:
    """Returns warnings about defaults that are seldom meant."""
    terms = terms_of(problem)
    if terms.reaction is not None:
        raise InputError(
            "signal takes no reaction; for relaxation give t2, which is right at any α"
        )
    for field in filter(None, (terms.source, *terms.walls.fields)):
        if field.constant != 0:
            raise InputError(
                f"signal needs {field.key} to be 0, since spins that are added have no phase; "
                'a wall is "reflecting", "periodic" or 0, which absorbs'
            )
    if terms.kappa_varies_in_time:
        raise InputError("signal needs a kappa that is constant in time")
    warnings, named = [], boundary_of(problem)
    faces = face_names(len(problem.domain)).items()
    unnamed = [
        name
        for name, (a, s) in faces
        if terms.walls.faces[a][s] is Face.VALUED and name not in named
    ]
    if terms.walls.region is not None and WALL not in named:
        unnamed = ["the region's wall (boundary.region)"]
    if unnamed:
        warnings.append(
            f"spins are absorbed at {', '.join(unnamed)}, which boundary doesn't name; "
            'give "reflecting" there to keep them in, or 0 if that is meant'
        )
    if terms.kappa_varies and problem.diffusion_form is None:
        warnings.append(
            "kappa varies, and in the pointwise form spins gather where it is small; the "
            'Bloch-Torrey equation has diffusion_form = "conservative"'
        )
    return warnings
