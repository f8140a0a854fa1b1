"""The periodic condition: what leaves through one face comes in at the opposite one."""

from typing import Any

from blochtorrey.model.boundary.condition import Condition


class Periodic(Condition):
    """It is written as "periodic", on both faces of an axis, and has no data."""

    wraps = is_closed = True
    word = "periodic"

    @classmethod
    def parse(cls, key: str, given: Any) -> Any:
        return given if isinstance(given, str) and given == cls.word else None

    @classmethod
    def suits_wall(cls, given: Any) -> bool:
        return False
