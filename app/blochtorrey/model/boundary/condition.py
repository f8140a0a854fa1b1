"""What a boundary condition is, and what the grid offers it."""

import re
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from blochtorrey import checks
from blochtorrey.errors import InputError
from blochtorrey.model.fields import Field

ROBIN_HINT = 'write it as a flux into the domain that holds u, as in { flux = "2*(20 - u)" }'

MakeField = Callable[..., Field]  # from a key, the data given for it, and any further variables


class Surface(Protocol):
    """A face of the box or a region's wall, on one rank's part of a grid and at some time levels.

    Arrays broadcast to [t, x, y, z]. Every method is collective.
    """

    def sample(self, field: Field) -> np.ndarray:
        """The values of `field` on the surface, for the cells beside it."""

    def resistance(self) -> np.ndarray:
        """By how much u on the surface exceeds u in each such cell, for a unit flux inwards."""

    def require(self, good: np.ndarray, message: str) -> None:
        """Raises an InputError on all ranks unless `good` holds in all such cells."""

    def from_flux(self, flux: np.ndarray) -> np.ndarray:
        """What a `flux` into the domain, per unit area, adds to each cell's equation."""

    def from_value(self, value: Field) -> np.ndarray:
        """What diffuses into each cell from a `value` that holds on the surface and beyond it."""


class Condition:
    """The condition `given` for the face or wall `key`, in the form that `parse` returned.

    The class attributes say how the Riesz derivative is closed there. A jump that crosses the
    surface ends on a given value (`has_value`), is mirrored (`mirrors`), or comes in at the
    opposite face (`wraps`). A condition may then add rows and a right-hand side of its own.
    """

    has_value = False  # then the face is a point of the grid; otherwise it is a cell's edge
    mirrors = False
    wraps = False
    is_wall = False  # whether it is a face that the region's wall takes over
    is_closed = False  # whether what crosses the surface is independent of u
    word = ""  # that names it in `boundary`, if one does
    table = ""  # how it is written as a table, if it can be

    def __init__(self, key: str, given: Any, field: MakeField) -> None:
        self.key = key
        self.fields: list[Field] = []  # all its data
        self.row_fields: list[Field] = []  # those of them that `rows` reads
        self.value: Field | None = None  # that u has on the surface
        self.flux: Field | None = None  # into the domain, if it is given
        self.reaction: Field | None = None  # that flux, if it is not linear in u

    @property
    def has_flux(self) -> bool:
        """Whether it mirrors jumps, and yet may let something through."""
        return self.mirrors and bool(self.fields or self.reaction)

    @classmethod
    def parse(cls, key: str, given: Any) -> Any:
        """`given` in a checked form if it is written as this kind of condition, and else None.

        A table comes with its names in lower case, and a word as the kind's own `word`.
        """
        raise NotImplementedError

    @classmethod
    def suits_wall(cls, given: Any) -> bool:
        """Whether a region's wall may have it too."""
        return True

    def rows(self, surface: Surface) -> np.ndarray:
        """What it adds to the matrix's diagonal. This is asked only if it has `row_fields`."""
        raise NotImplementedError

    def right_hand_side(self, surface: Surface) -> np.ndarray:
        """What it adds to the right-hand side. This is asked only if it has `fields`."""
        raise NotImplementedError


def checked_function(key: str, data: Any, may_hold_u: bool = False) -> Any:
    """`data` as they are, if a boundary condition can take them."""
    if not (checks.is_number(data) or isinstance(data, str) or callable(data)):
        raise InputError(f"{key} must be a number, a formula or a callable")
    if isinstance(data, str) and re.search(r"\bu\b", data) and not may_hold_u:
        raise InputError(f"{key} is a value, which can't depend on u; {ROBIN_HINT}")
    return data
