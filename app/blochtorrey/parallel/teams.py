"""Ranks in teams, each of which takes its own share of some independent jobs."""

from collections.abc import Callable
from typing import Self, TypeVar

from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.runtime.petsc import Comm, PETSc

Result = TypeVar("Result")


class Teams:
    """Splits `comm` into teams, whose communicators are freed at the end of a `with` block.

    Every method is collective.
    """

    def __init__(self, comm: Comm) -> None:
        self.comm, self._teams = comm, {1: comm}

    def run(self, count: int, jobs: int, work: Callable[[Comm, range], Result]) -> list[Result]:
        """Divides `jobs` among `count` teams, and gives every rank the teams' results in order.

        A team calls `work` with its communicator and its range of jobs. If any fails, all ranks
        raise its error.
        """
        comm, number = self.comm, self.comm.rank * count // self.comm.size
        if count not in self._teams:
            self._teams[count] = comm.Split(number, comm.rank)
        team = self._teams[count]
        share = range(jobs * number // count, jobs * (number + 1) // count)
        if comm.size == 1:
            return [work(team, share)]
        outcome: object
        try:
            outcome = work(team, share)
        except (InputError, NotConvergedError) as error:
            outcome = error
        results = [
            each for part in comm.allgather([outcome] if team.rank == 0 else []) for each in part
        ]
        for result in results:
            if isinstance(result, Exception):
                raise result
        return results

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for count, team in self._teams.items():
            if count > 1:
                PETSc.garbage_cleanup(team)
                team.Free()
