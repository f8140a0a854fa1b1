"""The stages of a run: their wall-clock times, their -log_view stages, and the time limit."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from blochtorrey.errors import NotConvergedError
from blochtorrey.runtime.petsc import MPI, PETSc

_LOG_STAGES = {"setup": "Setup", "start": "FirstLevel", "solve": "Solve", "errors": "ErrorNorms"}
TIME_LIMIT = "TIME_LIMIT"


class Clock:
    def __init__(self, comm: Any, limit: float | None = None) -> None:
        self._comm, self.limit = comm, limit
        self._began = time.perf_counter()
        self._seconds = dict.fromkeys(_LOG_STAGES, 0.0)
        self._expired = False

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        stage, began = PETSc.Log.Stage(_LOG_STAGES[name]), time.perf_counter()
        stage.push()
        try:
            yield
        finally:
            stage.pop()
            self._seconds[name] += time.perf_counter() - began

    def seconds(self) -> dict[str, float]:
        """Each stage's time on the slowest rank, and the total so far."""
        local = {**self._seconds, "total": time.perf_counter() - self._began}
        return {name: self._comm.allreduce(value, MPI.MAX) for name, value in local.items()}

    def is_expired(self) -> bool:
        """Collective."""
        if self.limit is not None and not self._expired:
            late = time.perf_counter() - self._began > self.limit
            self._expired = self._comm.allreduce(late, MPI.LOR)
        return self._expired

    def check(self) -> None:
        """Collective."""
        if self.is_expired():
            raise NotConvergedError(f"passed the time limit of {self.limit:g} s", TIME_LIMIT)
