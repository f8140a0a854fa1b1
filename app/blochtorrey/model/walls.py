"""What holds at the faces of the box and at the wall of a region."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any

from blochtorrey.errors import InputError, suggestion
from blochtorrey.model import checks
from blochtorrey.model.fields import Field
from blochtorrey.model.region import Region

Place = tuple[int, int]  # an axis, and its low (0) or high (1) side
REFLECTING, PERIODIC, WALL = "reflecting", "periodic", "region"

_NO_FLUX = f'write "{REFLECTING}" for no flux, or {{ flux = ... }} for a given one'
_HINTS = {
    "neumann insulated insulating adiabatic noflux zeroflux flux": _NO_FLUX,
    "reflective reflect reflected closed impermeable mirror symmetry symmetric wall": _NO_FLUX,
    "dirichlet absorbing fixed value zero": "give the value itself, such as 0",
    "cyclic wrap": f'write "{PERIODIC}"',
    "robin": "a face has a value or a flux, but no mix of the two",
}
_OTHER_WORDS = {word: hint for words, hint in _HINTS.items() for word in words.split()}


class Face(Enum):
    VALUED = "valued"
    REFLECTING = REFLECTING  # with or without a flux
    PERIODIC = PERIODIC
    WALL = "wall"  # not named in `boundary`, and so a part of the region's wall


@dataclass(frozen=True)
class Walls:
    faces: tuple[tuple[Face, Face], ...]  # of each axis
    values: Mapping[Place, Field]
    fluxes: Mapping[Place, Field]
    region: Region | None
    reflects: bool  # whether the region's wall does
    wall_value: Field | None

    @property
    def on_faces(self) -> dict[Place, Field]:
        return {**self.values, **self.fluxes}

    @property
    def fields(self) -> list[Field]:
        return [*self.on_faces.values(), *filter(None, [self.wall_value])]

    def places(self, kind: Face) -> list[Place]:
        return [
            (a, side) for a, pair in enumerate(self.faces) for side in (0, 1) if pair[side] is kind
        ]

    @property
    def is_closed(self) -> bool:
        """Whether nothing leaves or enters but by a given flux."""
        is_valued = any(Face.VALUED in pair for pair in self.faces)
        return not is_valued and (self.region is None or self.reflects)

    @property
    def has_cells(self) -> tuple[bool, ...]:
        """For each axis, whether its points are the centres of nx equal cells."""
        return tuple(Face.VALUED not in pair for pair in self.faces)


def face_names(dimension: int) -> dict[str, Place]:
    return {
        f"{axis}_{end}": (number, side)
        for number, axis in enumerate(checks.AXIS_NAMES[:dimension])
        for side, end in enumerate(("min", "max"))
    }


def checked_boundary(boundary: Any, dimension: int, has_region: bool) -> dict[str, Any]:
    """`boundary` as a table, with its names and words in lower case."""
    faces, checked = face_names(dimension), {}
    word = _word("boundary", boundary) if isinstance(boundary, str) else None
    if word is not None:
        return {WALL: word} if has_region and word == REFLECTING else dict.fromkeys(faces, word)
    if not isinstance(boundary, Mapping):
        raise InputError(
            f'boundary must be "{REFLECTING}", "{PERIODIC}", or a table of values by face: '
            f"{', '.join(faces)}"
        )
    for name, data in boundary.items():
        face = str(name).lower()
        if face == WALL and not has_region:
            raise InputError("boundary.region is the wall of a region, but the problem has none")
        if face not in faces and face in face_names(len(checks.AXIS_NAMES)):
            raise InputError(f"boundary has no face '{name}', since the domain is {dimension}D")
        if face not in faces and face != WALL:
            names = [*faces, WALL] if has_region else list(faces)
            raise InputError(f"boundary has no face '{name}'; {suggestion(face, names)}")
        if face in checked:
            raise InputError(f"boundary gives the face {face} twice")
        checked[face] = _condition(f"boundary.{face}", data)
    if checked.get(WALL) == PERIODIC or isinstance(checked.get(WALL), Mapping):
        raise InputError(
            f'boundary.region must be a value or "{REFLECTING}": only faces of the box can be '
            "periodic or have a flux"
        )
    for axis in checks.AXIS_NAMES[:dimension]:
        if sum(checked.get(f"{axis}_{end}") == PERIODIC for end in ("min", "max")) == 1:
            raise InputError(f"{axis}_min and {axis}_max must both be periodic, or neither")
    return checked


def walls_of(
    boundary: Mapping[str, Any],
    dimension: int,
    region: Region | None,
    field: Callable[[str, Any], Field],
) -> Walls:
    """From a checked `boundary`. `field` makes a Field from a key and its data."""
    kinds, values, fluxes = [], {}, {}
    for name, place in face_names(dimension).items():
        data = boundary.get(name)
        if data is None:
            kinds.append(Face.VALUED if region is None else Face.WALL)
        elif isinstance(data, Mapping):
            kinds.append(Face.REFLECTING)
            fluxes[place] = field(f"boundary.{name}.flux", data["flux"])
        elif data in (REFLECTING, PERIODIC):
            kinds.append(Face(data))
        else:
            kinds.append(Face.VALUED)
            values[place] = field(f"boundary.{name}", data)
    wall = boundary.get(WALL, 0)
    value = None if wall == REFLECTING else field("boundary.region", wall)
    return Walls(
        faces=tuple(zip(kinds[::2], kinds[1::2], strict=True)),
        values=values,
        fluxes=fluxes,
        region=region,
        reflects=value is None,
        wall_value=None if value is None or value.constant == 0 else value,
    )


def _condition(key: str, data: Any) -> Any:
    if isinstance(data, Mapping):
        if [str(name).lower() for name in data] != ["flux"]:
            raise InputError(f"{key} must be a value, a word or {{ flux = ... }}, not {dict(data)}")
        return {"flux": _function(f"{key}.flux", *data.values())}
    return (isinstance(data, str) and _word(key, data)) or _function(key, data)


def _function(key: str, data: Any) -> Any:
    if not (checks.is_number(data) or isinstance(data, str) or callable(data)):
        raise InputError(f"{key} must be a number, a formula or a callable")
    if isinstance(data, str) and re.search(r"\bu\b", data):
        raise InputError(f"{key} can't depend on u: there is no Robin condition")
    return data


def _word(key: str, text: str) -> str | None:
    """The kind of face that `text` names; None if it may be a formula."""
    word = "".join(letter for letter in text.lower() if letter not in " -_")
    if word in (REFLECTING, PERIODIC):
        return word
    if word in _OTHER_WORDS:
        raise InputError(f"{key} can't be '{text}'; {_OTHER_WORDS[word]}")
    if word.isalpha() and len(word) > 3 and (meant := checks.nearest(word, (REFLECTING, PERIODIC))):
        raise InputError(f"{key} can't be '{text}'; did you mean \"{meant}\"?")
    return None
