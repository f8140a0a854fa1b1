"""When a run's state is saved, and how a later run takes it up."""

import os
import sys
import time
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

from blochtorrey.discrete.equation import Equation
from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.runtime import files
from blochtorrey.runtime.petsc import logged, on_root
from blochtorrey.solver.checkpoints.file import Checkpoint, Reader, write
from blochtorrey.solver.checkpoints.identity import identity_of, require_same
from blochtorrey.solver.plan.method import Method
from blochtorrey.solver.snapshots import Store

_WORK_PER_WRITE = 10  # so that checkpoints take at most a tenth of the time


class Checkpoints:
    """Does nothing unless the method names a -checkpoint or a -restart. Collective throughout.

    `store` has the run's snapshots, which a checkpoint holds too.
    """

    def __init__(self, method: Method, equation: Equation, store: Store) -> None:
        self._method, self._equation, self._store = method, equation, store
        self._comm, self._target = equation.comm, method.checkpoint
        self._due, self._last_error = 0.0, ""
        self._saved_time = 0.0  # the t that the file on disk has reached
        if (target := self._target) is not None:
            on_root(self._comm, lambda: files.check_writable(target))

    def load(self) -> Checkpoint | None:
        """The state to go on from, if any. Its snapshots go into the store."""
        source, target = self._method.restart, self._target
        if source is None:
            return None
        is_own = target is not None and os.path.realpath(source) == os.path.realpath(target)
        if is_own and not on_root(self._comm, source.exists):
            return None  # the first run of a job that names one file for both
        with logged("BTCheckpoint"), Reader(source, self._equation) as reader:
            require_same(reader.identity, self._identity, source)
            reader.refill(self._store)
            checkpoint = reader.checkpoint()
        self._saved_time = checkpoint.time if is_own else 0.0
        return checkpoint

    def offer(self, state: Callable[[], Checkpoint]) -> None:
        """Between windows: saves, unless the last save was too recent for what it cost."""
        if self._target is not None and self._comm.bcast(time.perf_counter() >= self._due):
            began = time.perf_counter()
            self._save(self._target, state())
            self._due = began + (1 + _WORK_PER_WRITE) * (time.perf_counter() - began)

    def at_stop(
        self, stop: NotConvergedError, state: Callable[[], Checkpoint]
    ) -> NotConvergedError:
        """Saves what has been solved, and returns `stop` with the way to go on."""
        if self._target is None:
            return stop
        if (checkpoint := state()).time > self._saved_time:
            self._save(self._target, checkpoint)
        ending = "no checkpoint has been written"
        if self._saved_time:
            ending = f"-restart {self._target} goes on from t = {self._saved_time:.6g}"
        return NotConvergedError(f"{stop}; {ending}", stop.reason)

    @cached_property
    def _identity(self) -> dict[str, object]:
        return identity_of(self._method.problem, self._equation)

    def _save(self, target: Path, checkpoint: Checkpoint) -> None:
        try:
            with logged("BTCheckpoint"):
                write(target, self._identity, checkpoint, self._store, self._equation)
            self._saved_time = checkpoint.time
        except InputError as error:  # the solve may still end in time, so it goes on
            if self._comm.rank == 0 and str(error) != self._last_error:
                print(f"blochtorrey: warning: no checkpoint: {error}", file=sys.stderr, flush=True)
            self._last_error = str(error)
