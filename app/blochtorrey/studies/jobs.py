"""One timed run, in a process of its own where possible.

Its peak memory is then its own, a crash ends it alone, and a time limit can stop it even inside a
factorization.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from blochtorrey.errors import InputError, NotConvergedError, TooLargeError
from blochtorrey.model.problem import Problem
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime import process
from blochtorrey.runtime.files import WriteError
from blochtorrey.runtime.progress import with_progress
from blochtorrey.studies.signal_baselines import Cylinder, walk

if TYPE_CHECKING:
    from blochtorrey.studies.media_baselines import RandomMedium

Report = dict[str, Any]
BAD_INPUT = "BAD_INPUT"
_START_UP_SECONDS = 5


def failed(reason: str, message: str) -> Report:
    return {"converged": False, "reason": reason, "message": message}


@dataclass(frozen=True)
class SolveJob:
    problem: Problem
    nx: tuple[int, ...]
    nt: int
    options: Mapping[str, Any] = field(default_factory=dict)
    output: Path | None = None
    gives_last_level: bool = False  # at the interior points

    def run(self, comm: Any = None) -> Report:
        """The solve's report, whether or not it converged, with what a study needs besides."""
        # Imported here, so that a baseline's process holds no PETSc.
        from blochtorrey.accuracy import advice
        from blochtorrey.output.solution_file import write_solution
        from blochtorrey.runtime.options import Options
        from blochtorrey.runtime.petsc import failing_together, mpi_comm
        from blochtorrey.solver import driver
        from blochtorrey.solver.snapshots import Snapshots
        from blochtorrey.solver.solution import Solution

        comm = mpi_comm(comm)
        with Options().overridden(self.options):
            try:
                with failing_together(comm):
                    method = driver.plan(self.problem, Sizes(self.nx, self.nt), comm)
                    snapshots = Snapshots(stride=self.nt if self.output is None else 1)
                    record = driver.run(method, comm, snapshots, advice)
                if self.output is not None:
                    with contextlib.suppress(WriteError):  # the run's row then lacks a difference
                        write_solution(record, self.output, viewer=False)
                report = record.report | {"iteration_costs": comm.allgather(record.iteration_cost)}
                if self.gives_last_level:
                    level = Solution(record).level(-1)
                    has_faces = np.greater(level.shape, self.nx)
                    inside = tuple(slice(1, -1) if has else slice(None) for has in has_faces)
                    report["last_level"] = level[inside]
            except NotConvergedError as error:
                report = error.report
            except InputError as error:
                reason = "TOO_LARGE" if isinstance(error, TooLargeError) else BAD_INPUT
                report = failed(reason, str(error))
            return report | {"unused": Options().unused()}


@dataclass(frozen=True)
class BaselineJob:
    """A run of one of the NumPy methods in baselines.py."""

    method: str
    example: int
    size: int

    def run(self) -> Report:
        from blochtorrey.studies import baselines

        began = time.perf_counter()
        error = baselines.run(getattr(baselines, self.method), self.example, self.size)
        return measured(began) | {"error_max": float(error)}


@dataclass(frozen=True)
class SteppingJob:
    """A run of one of the cases in stepping_baselines.py."""

    case: str
    nx: int
    nt: int

    def run(self) -> Report:
        from blochtorrey.studies import stepping_baselines

        began = time.perf_counter()
        level = getattr(stepping_baselines, self.case)(self.nx, self.nt)
        return measured(began) | {"last_level": level}


@dataclass(frozen=True)
class MediumJob:
    """A run of the baseline in media_baselines.py."""

    medium: "RandomMedium"

    def run(self) -> Report:
        from blochtorrey.studies.media_baselines import last_level

        import_module("petsc4py.PETSc")  # its start-up is not timed for the solver either
        began = time.perf_counter()
        level = last_level(self.medium)
        return measured(began) | {"last_level": level}


@dataclass(frozen=True)
class SignalJob:
    problem: Problem
    case: Cylinder  # for its pulses
    nx: int | None
    nt: int | None
    options: Mapping[str, Any]

    def run(self) -> Report:
        from blochtorrey import Scheme, api

        began, case = time.perf_counter(), self.case
        scheme = Scheme(case.bvalues, None, case.small_delta, case.big_delta)
        result = api.signal(self.problem, scheme, self.nx, self.nt, self.options)
        return result.report | measured(began) | {"signals": result.signal}


@dataclass(frozen=True)
class WalkJob:
    case: Cylinder
    walkers: int
    steps: int

    def run(self) -> Report:
        began = time.perf_counter()
        signals = walk(self.case, self.walkers, self.steps)
        return measured(began) | {"signals": signals}


def measured(began: float) -> Report:
    return {
        "converged": True,
        "seconds": {"total": time.perf_counter() - began},
        "peak_memory_mb": process.peak_bytes() / process.MEGABYTE,
    }


@dataclass(frozen=True)
class CopyJob:
    """A plain copy of one vector: the yardstick for an iteration."""

    length: int

    def run(self) -> Report:
        source, target = np.ones((2, self.length))
        times = []
        for _ in range(5):
            began = time.perf_counter()
            np.copyto(target, source)
            times.append(time.perf_counter() - began)
        return {"converged": True, "seconds": {"total": float(np.median(times))}}


class Job(Protocol):
    """Work that can be pickled, for a process of its own."""

    def run(self) -> Report:
        """What came of it: `converged`, and then the `seconds` or else a `message`."""


def can_start_processes() -> bool:
    """Whether `run_in_subprocess` may be used. Inside an MPI job it can't start another MPI."""
    return process.launcher_rank() is None


def run_in_turns(
    runs: Mapping[tuple[str, int], Job], repeats: int, case: str
) -> dict[tuple[str, int], list[Report]]:
    """The reports of `repeats` runs of each job, under its method's name and its ranks.

    Repeats take turns, so that a slow spell of the machine doesn't fall on one method.
    """
    reports: dict[tuple[str, int], list[Report]] = {run: [] for run in runs}
    for run in with_progress(list(runs) * repeats, lambda run: f"{case}: {run[0]} on {run[1]}"):
        reports[run].append(run_in_subprocess(runs[run], run[1]))
    return reports


def run_in_subprocess(job: Job, ranks: int = 1, time_limit: float | None = None) -> Report:
    """Runs `job` in a new process, under mpiexec for several `ranks`, and returns its report.

    A crash or a time-out gives a report of failure.
    """
    with tempfile.TemporaryDirectory(prefix="blochtorrey-") as folder:
        path = Path(folder) / "job"
        path.write_bytes(pickle.dumps(job))
        command = [sys.executable, "-m", "blochtorrey.studies.worker", str(path)]
        launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
        patience = None if time_limit is None else time_limit + _START_UP_SECONDS
        try:
            # os.environ lacks what MPI has added to this process's own environment.
            ended = subprocess.run(
                launcher + command, env=os.environ, stdin=subprocess.DEVNULL, timeout=patience
            )
        except subprocess.TimeoutExpired:
            return failed("TIME_LIMIT", f"passed the time limit of {time_limit:g} s")
        except FileNotFoundError:
            return failed("NO_MPIEXEC", "mpiexec is not on PATH")
        if ended.returncode == -signal.SIGKILL:
            return failed("KILLED", "killed by the system, most likely for want of memory")
        if ended.returncode:
            return failed("CRASHED", f"its process ended with status {ended.returncode}")
        return pickle.loads(path.with_suffix(".result").read_bytes())
