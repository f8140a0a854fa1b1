"""The two ways a run can fail. Both are raised on every rank."""

import difflib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A problem, option or file that can't be used."""


class TooLargeError(InputError):
    """A run that would not fit in memory or in PETSc's indices."""


class NotConvergedError(RuntimeError):
    """The system was not solved. `reason` names why, and `report` describes the run.

    If only the tolerance was missed, `solution` is the best one found.
    """

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason
        self.report: dict[str, Any] = {}
        self.solution: Any = None


def suggestion(word: str, allowed: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the closest match, and all allowed names."""
    names = list(allowed)
    nearest = difflib.get_close_matches(word.lower(), names, n=1)
    guess = f"did you mean '{nearest[0]}'? " if nearest else ""
    return f"{guess}Allowed: {', '.join(names)}"
