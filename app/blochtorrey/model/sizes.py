"""The size of a discretization: nx along each axis, and nt."""

from dataclasses import dataclass
from typing import Any

from blochtorrey import checks
from blochtorrey.model.problem import Problem, check_is_problem


@dataclass(frozen=True)
class Sizes:
    nx: tuple[int, ...]  # intervals of each axis
    nt: int

    @classmethod
    def checked(cls, problem: Problem, nx: Any, nt: Any) -> "Sizes":
        """The sizes from a user's `nx` (one, or one per axis) and `nt`, each at least 2."""
        check_is_problem(problem)
        counts = checks.per_axis("nx", nx, len(problem.domain))
        intervals = tuple(checks.whole_number("nx", count, 2) for count in counts)
        return cls(intervals, checks.whole_number("nt", nt, 2))

    def __str__(self) -> str:
        return f"nx = {','.join(map(str, self.nx))} and nt = {self.nt}"
