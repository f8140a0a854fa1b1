"""The table `boundary` as users write it: its faces' names, and the kind of each entry."""

from collections.abc import Mapping
from typing import Any

from blochtorrey import checks
from blochtorrey.errors import InputError, suggestion
from blochtorrey.model.boundary.condition import ROBIN_HINT, Condition
from blochtorrey.model.boundary.dirichlet import Dirichlet
from blochtorrey.model.boundary.neumann import Neumann
from blochtorrey.model.boundary.periodic import Periodic
from blochtorrey.model.boundary.robin import Robin

# The first that can parse an entry takes it. Dirichlet takes any formula, so it comes last.
CONDITIONS: list[type[Condition]] = [Periodic, Robin, Neumann, Dirichlet]

Place = tuple[int, int]  # of a face: an axis, and its low (0) or high (1) side
WALL = "region"  # the name of a region's wall

_NO_FLUX = f'write "{Neumann.word}" for no flux, or {Neumann.table} for a given one'
_HINTS = {
    "neumann insulated insulating adiabatic noflux zeroflux flux": _NO_FLUX,
    "reflective reflect reflected closed impermeable mirror symmetry symmetric wall": _NO_FLUX,
    "dirichlet absorbing fixed value zero": "give the value itself, such as 0",
    "cyclic wrap": f'write "{Periodic.word}"',
    "robin convective convection radiation radiative": ROBIN_HINT,
}
_OTHER_WORDS = {word: hint for words, hint in _HINTS.items() for word in words.split()}


def face_names(dimension: int) -> dict[str, Place]:
    """Each face's place, by its name in `boundary`."""
    return {
        f"{axis}_{end}": (number, side)
        for number, axis in enumerate(checks.AXIS_NAMES[:dimension])
        for side, end in enumerate(("min", "max"))
    }


def checked_boundary(boundary: Any, dimension: int, has_region: bool) -> dict[str, Any]:
    """`boundary` as a table, with its names and words in lower case."""
    faces, checked = face_names(dimension), {}
    if isinstance(boundary, str) and (word := _word("boundary", boundary)):
        is_for_wall = has_region and kind_of(word).suits_wall(word)
        return {WALL: word} if is_for_wall else dict.fromkeys(faces, word)
    if not isinstance(boundary, Mapping):
        raise InputError(
            f'boundary must be "{Neumann.word}", "{Periodic.word}", or a table of values by face: '
            f"{', '.join(faces)}"
        )
    for name, given in boundary.items():
        face = _checked_name(name, dimension, has_region)
        if face in checked:
            raise InputError(f"boundary gives the face {face} twice")
        checked[face] = _checked_entry(f"boundary.{face}", given)

    if WALL in checked and not kind_of(checked[WALL]).suits_wall(checked[WALL]):
        raise InputError(
            f'boundary.region must be a value, "{Neumann.word}" or {Neumann.table}: only faces of '
            "the box can be periodic"
        )
    for axis in checks.AXIS_NAMES[:dimension]:
        if sum(kind_of(checked.get(f"{axis}_{end}")).wraps for end in ("min", "max")) == 1:
            raise InputError(f"{axis}_min and {axis}_max must both be periodic, or neither")
    return checked


def kind_of(entry: Any) -> type[Condition]:
    """Of an entry in a checked table. A missing one, None, is the value 0."""
    if entry is None:
        return Dirichlet
    return next(kind for kind in CONDITIONS if kind.parse("boundary", entry) is not None)


def _checked_name(name: Any, dimension: int, has_region: bool) -> str:
    face, faces = str(name).lower(), face_names(dimension)
    if face == WALL and not has_region:
        raise InputError("boundary.region is the wall of a region, but the problem has none")
    if face not in faces and face in face_names(len(checks.AXIS_NAMES)):
        raise InputError(f"boundary has no face '{name}', since the domain is {dimension}D")
    if face not in faces and face != WALL:
        names = [*faces, WALL] if has_region else list(faces)
        raise InputError(f"boundary has no face '{name}'; {suggestion(face, names)}")
    return face


def _checked_entry(key: str, given: Any) -> Any:
    entry = given
    if isinstance(given, str):
        entry = _word(key, given) or given
    elif isinstance(given, Mapping):
        lowered = {str(name).lower(): data for name, data in given.items()}
        entry = lowered if len(lowered) == len(given) else given
    for kind in CONDITIONS:
        if (parsed := kind.parse(key, entry)) is not None:
            return parsed
    tables = " or ".join(kind.table for kind in CONDITIONS if kind.table)
    hints = dict.fromkeys(_OTHER_WORDS[name] for name in entry if name in _OTHER_WORDS)
    cause = f"{key} must be a value, a word or {tables}, not {dict(given)}"
    raise InputError("; ".join([cause, *hints]))


def _word(key: str, text: str) -> str | None:
    """The word of the condition that `text` names; None if it may be a formula."""
    word = "".join(letter for letter in text.lower() if letter not in " -_")
    known = [kind.word for kind in CONDITIONS if kind.word]
    if word in known:
        return word
    if word in _OTHER_WORDS:
        raise InputError(f"{key} can't be '{text}'; {_OTHER_WORDS[word]}")
    if word.isalpha() and len(word) > 3 and (meant := checks.nearest(word, known)):
        raise InputError(f"{key} can't be '{text}'; did you mean \"{meant}\"?")
    return None
