"""All of a problem's boundary conditions: one on each face, and one on a region's wall."""

import copy
from collections.abc import Mapping
from typing import Any

from blochtorrey.model.boundary.condition import Condition, MakeField
from blochtorrey.model.boundary.held_wall import HeldWall
from blochtorrey.model.boundary.table import WALL, Place, face_names, kind_of
from blochtorrey.model.fields import Field
from blochtorrey.model.region import Region


class PartOfWall(Condition):
    """An unnamed face of a box with a region. Where that reaches it, it is a part of the wall."""

    is_wall = True


def dirichlet_faces(table: Mapping[str, Any], dimension: int, has_region: bool) -> tuple[int, ...]:
    """For each axis, how many of its faces hold a value, by a checked `table`."""
    kinds = [_kind_of_face(table.get(name), has_region) for name in face_names(dimension)]
    return tuple(
        low.has_value + high.has_value for low, high in zip(kinds[::2], kinds[1::2], strict=True)
    )


def _kind_of_face(entry: Any, has_region: bool) -> type[Condition]:
    return PartOfWall if entry is None and has_region else kind_of(entry)


class Boundary:
    """The conditions in a checked `table`. `field` makes a Field from a key and its data.

    `faces` holds the low and the high face of each axis. `wall` is None unless the problem has a
    region, and `wall_mirrors` says whether there is a wall that stops jumps, and so cuts cells.
    """

    def __init__(
        self, table: Mapping[str, Any], dimension: int, region: Region | None, field: MakeField
    ) -> None:
        self.region, has_region = region, region is not None
        self.dirichlet_faces = dirichlet_faces(table, dimension, has_region)
        self._by_place = {
            place: _kind_of_face(table.get(name), has_region)(
                f"boundary.{name}", table.get(name), field
            )
            for name, place in face_names(dimension).items()
        }
        self.faces = tuple((self._by_place[a, 0], self._by_place[a, 1]) for a in range(dimension))
        self.wall: Condition | None = None
        if has_region:
            self.wall = kind_of(table.get(WALL))(f"boundary.{WALL}", table.get(WALL), field)
        self.wall_mirrors = self.wall is not None and self.wall.mirrors

    def around(self, part: Region, table: Mapping[str, Any], field: MakeField) -> "Boundary":
        """The same conditions for a `part` of the domain, which membranes bound too."""
        other = copy.copy(self)
        other.region, other.wall_mirrors = part, True
        if self.wall is not None and self.wall.has_value:
            other.wall = HeldWall(self.wall.key, table.get(WALL), field)
        return other

    @property
    def conditions(self) -> list[tuple[Place | None, Condition]]:
        """Each with its face's place, or with None for the wall."""
        return [*self._by_place.items(), *([(None, self.wall)] if self.wall else [])]

    @property
    def on_faces(self) -> list[tuple[Place, Field]]:
        """All the data of the faces' conditions."""
        return [(place, field) for place, face in self._by_place.items() for field in face.fields]

    @property
    def on_wall(self) -> list[Field]:
        """The data of the wall's condition, less any that are 0."""
        return [field for field in self.wall.fields if field.constant != 0] if self.wall else []

    @property
    def fields(self) -> list[Field]:
        return [*(field for _, field in self.on_faces), *self.on_wall]

    @property
    def row_fields(self) -> list[Field]:
        """The data of the conditions that add rows to the matrix."""
        return [field for _, condition in self.conditions for field in condition.row_fields]

    @property
    def reactions(self) -> list[Field]:
        """The fluxes that are not linear in u."""
        return [each.reaction for _, each in self.conditions if each.reaction]

    @property
    def values(self) -> dict[Place, Field]:
        """Those that are given for u on faces."""
        return {place: face.value for place, face in self._by_place.items() if face.value}

    @property
    def fluxes(self) -> dict[Place, Field]:
        """Those that are given on faces."""
        return {place: face.flux for place, face in self._by_place.items() if face.flux}

    @property
    def wall_value(self) -> Field | None:
        """The value of u on the wall, if one other than 0 is given."""
        return self.wall.value if self.wall and self.wall.value in self.on_wall else None

    @property
    def is_closed(self) -> bool:
        """Whether nothing leaves or enters but by a given flux."""
        return all(each.is_closed or each.is_wall for _, each in self.conditions)

    @property
    def is_dirichlet_box(self) -> bool:
        """Whether it is the paper's: no region, and a value on every face."""
        return self.region is None and set(self.dirichlet_faces) == {2}

    @property
    def is_cell_centred(self) -> tuple[bool, ...]:
        """For each axis, whether its points are the centres of nx equal cells."""
        return tuple(count == 0 for count in self.dirichlet_faces)

    def has_matrix_of(self, other: "Boundary") -> bool:
        """Whether the two differ only in what they add to the right-hand side."""
        return self._in_matrix == other._in_matrix

    @property
    def _in_matrix(self) -> list[Any]:
        return [
            (type(each), bool(each.reaction), [field.definition for field in each.row_fields])
            for _, each in self.conditions
        ]
