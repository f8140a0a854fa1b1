"""`solve`, as Python programs call it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from blochtorrey.accuracy.answer import answer
from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.model.problem import Problem, check_is_problem
from blochtorrey.runtime.options import Options, settings_of
from blochtorrey.runtime.petsc import Comm, failing_together, mpi_comm
from blochtorrey.solver.solution import Solution


def solve(
    problem: Problem,
    nx: int | Sequence[int] | None = None,
    nt: int | None = None,
    options: Mapping[str, Any] | None = None,
    comm: Comm | None = None,
    *,
    options_prefix: str = "",
    times: Sequence[float] | None = None,
    tolerance: float | None = None,
) -> Solution:
    """Solves `problem`. Collective on `comm`, which by default is PETSc's world.

    Args:
        nx: The intervals of each axis, or one number for all; at least 2.
        nt: The time steps; at least 2.
        options: PETSc's and our own options for this call alone, such as {"ksp_type": "gmres"}.
            They override PETSc's database, and are named without the prefix.
        options_prefix: The prefix under which that database is read.
        times: The only times to keep besides t = 0, in place of the problem's own.
        tolerance: The relative error to meet, in place of the problem's own. It chooses
            whichever of `nx`, `nt` and the problem's meshes are not given.

    Raises, on every rank, InputError for what can't be used, and NotConvergedError if the system
    was not solved or the tolerance not met.
    """
    if not isinstance(options, Mapping | None):
        raise InputError("options must be a dict, such as {'ksp_type': 'gmres'}")
    check_is_problem(problem)
    if times is not None:
        problem = replace(problem, times=times)
    if tolerance is not None:
        problem = replace(problem, tolerance=tolerance)
    if problem.tolerance is None and (nx is None or nt is None):
        raise InputError("solve needs nx and nt, or a tolerance")
    database, comm = Options(options_prefix), mpi_comm(comm)
    given = settings_of(options or {}, comm)
    with failing_together(comm), database.overridden(given):
        record = answer(problem, nx, nt, comm, options_prefix)
        ignored = given.keys() & set(database.unused())
    if ignored:
        warnings.warn(f"unused options: {', '.join(sorted(ignored))}", stacklevel=2)
    for text in record.report["warnings"]:
        warnings.warn(text, stacklevel=2)
    if not record.report["converged"]:
        missed = NotConvergedError(record.report["message"], record.report["reason"])
        missed.report, missed.solution = record.report, Solution(record)
        raise missed
    return Solution(record)
