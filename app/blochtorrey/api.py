"""`solve`, `signal` and `fit`, as Python programs call them."""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from blochtorrey.accuracy.answer import answer
from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.fitting.result import FitResult, fit_to
from blochtorrey.model.problem import Problem, check_is_problem
from blochtorrey.mri.acquisition.scheme import Scheme
from blochtorrey.mri.result import SignalResult, measure
from blochtorrey.runtime.options import Options, settings_of
from blochtorrey.runtime.petsc import Comm, failing_together, mpi_comm
from blochtorrey.solver.solution import Solution

Outcome = TypeVar("Outcome")
Result = TypeVar("Result", Solution, SignalResult, FitResult)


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
        times: The only times to store snapshots at besides t = 0, in place of the problem's own.
        tolerance: The relative error to meet, in place of the problem's own. It chooses
            whichever of `nx`, `nt` and the problem's meshes are not given.

    Raises, on every rank, InputError for what can't be used, and NotConvergedError if the system
    was not solved or the tolerance not met.
    """
    problem = _with_overrides(problem, times=times, tolerance=tolerance)
    if problem.tolerance is None and (nx is None or nt is None):
        raise InputError("solve needs nx and nt, or a tolerance")
    comm = mpi_comm(comm)
    work = partial(answer, problem, nx, nt, comm, options_prefix)
    solution = Solution(_with_options(work, options, options_prefix, comm))
    for text in solution.report["warnings"]:
        _warn(text)
    return _checked_result(solution)


def signal(
    problem: Problem,
    scheme: Scheme,
    nx: int | Sequence[int] | None = None,
    nt: int | None = None,
    options: Mapping[str, Any] | None = None,
    comm: Comm | None = None,
    *,
    options_prefix: str = "",
    tolerance: float | None = None,
    maps: bool = False,
) -> SignalResult:
    """The MRI signal of `problem` for each measurement of `scheme`. Collective on `comm`.

    The problem is in SI units, its `initial` is the spin density, and the scheme sets the final
    time. Sizes that are not given are chosen to meet the tolerance. The other arguments and the
    errors are those of `solve`.

    The result has the arrays `signal` (|∫M| at the echo over ∫M at t = 0), `phase`, `b` and
    `directions`, and the `report`. With `maps` it also has `maps`, the complex signal of the spins
    that start at each point of `axes`, indexed [measurement, x, y, z].
    """
    problem, comm = _with_overrides(problem, tolerance=tolerance), mpi_comm(comm)
    work = partial(measure, problem, scheme, nx, nt, comm, options_prefix, maps, _warn)
    return _checked_result(_with_options(work, options, options_prefix, comm))


def fit(
    problem: Problem,
    data: Any,
    free: str | Sequence[str],
    scheme: Scheme | None = None,
    nx: int | Sequence[int] | None = None,
    nt: int | None = None,
    options: Mapping[str, Any] | None = None,
    comm: Comm | None = None,
    *,
    options_prefix: str = "",
) -> FitResult:
    """Fits some numbers of `problem` to `data` by least squares. Collective on `comm`.

    Args:
        data: A table's file, or a dict of columns: t, then x, y, z and u, or else integral, and
            perhaps sigma. With a `scheme`, one signal for each measurement, in any scale.
        free: Names of the problem's `parameters`, or of keys that hold one number, such as
            "alpha". Their values are the first guess.
        nx, nt: Those that are not given grow until the grid's error doesn't matter to the fit.
        options: As for `solve`, and TAO's, such as {"tao_monitor": None}.

    The result has `parameters` and `standard_errors` by name, `correlations`, the `problem` with
    the fitted values, the arrays `fitted` and `residuals`, and the `report`. If the optimum was not
    reached, a NotConvergedError holds it as its `solution`.
    """
    check_is_problem(problem)
    comm = mpi_comm(comm)
    work = partial(fit_to, problem, data, free, scheme, nx, nt, comm, options_prefix, _warn)
    return _checked_result(_with_options(work, options, options_prefix, comm))


def _warn(text: str) -> None:
    """Issues a warning at the line of the user's program that called this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("blochtorrey."):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)


def _with_overrides(problem: Problem, **keys: Any) -> Problem:
    """A copy of `problem` in which the `keys` that are not None replace its own."""
    check_is_problem(problem)
    given = {key: value for key, value in keys.items() if value is not None}
    return replace(problem, **given) if given else problem


def _with_options(
    work: Callable[[], Outcome], options: Mapping[str, Any] | None, prefix: str, comm: Comm
) -> Outcome:
    """Calls `work` with `options` set in PETSc's database, and warns of any left unused."""
    if not isinstance(options, Mapping | None):
        raise InputError("options must be a dict, such as {'ksp_type': 'gmres'}")
    database, given = Options(prefix), settings_of(options or {}, comm)
    with failing_together(comm), database.overridden(given):
        outcome = work()
        ignored = given.keys() & set(database.unused())
    if ignored:
        _warn(f"unused options: {', '.join(sorted(ignored))}")
    return outcome


def _checked_result(result: Result) -> Result:
    """Raises an error for a result that its report doesn't call converged."""
    report = result.report
    if not report["converged"]:
        missed = NotConvergedError(report["message"], report["reason"])
        missed.report, missed.solution = report, result
        raise missed
    return result
