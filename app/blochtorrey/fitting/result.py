"""A fit as users get it: its input checked, its result, and its report."""

import itertools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from blochtorrey.accuracy.refinement import default_tolerance
from blochtorrey.errors import InputError
from blochtorrey.fitting.data import Data, samples_of, signals_of
from blochtorrey.fitting.model import Model
from blochtorrey.fitting.residuals import scale_of
from blochtorrey.fitting.signal_model import SignalModel
from blochtorrey.fitting.solution_model import SolutionModel
from blochtorrey.fitting.stages import HARMLESS, Stage, Stages
from blochtorrey.fitting.uncertainty import Uncertainty
from blochtorrey.fitting.unknowns import Unknowns
from blochtorrey.model.problem import Problem, placements_of
from blochtorrey.model.sizes import Sizes
from blochtorrey.mri.acquisition.scheme import Scheme, along_axes_of, measurements_of
from blochtorrey.mri.input_checks import about_missing_axes, input_warnings
from blochtorrey.parallel.teams import Teams
from blochtorrey.runtime import progress
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import MPI, Comm, one_blas_thread, reading_inputs

_CLOSE = 0.995  # a correlation
_POOR = 2.0  # the residuals' size, in sigmas


@dataclass(frozen=True, eq=False)
class FitResult:
    """The result of `fit`, the same on every rank. Arrays have one entry for each row of data."""

    parameters: dict[str, float]
    standard_errors: dict[str, float]  # NaN for one that the data don't bound
    correlations: np.ndarray
    problem: Problem = field(repr=False)  # with the fitted values
    fitted: np.ndarray = field(repr=False)
    residuals: np.ndarray = field(repr=False)  # the data less the fitted values
    report: dict[str, Any] = field(repr=False)
    _data: Data = field(repr=False)


def data_in(result: FitResult) -> Data:
    """What was fitted, which is not a part of the result's public interface."""
    return result._data


def fit_to(
    problem: Problem,
    given: Any,
    free: str | Sequence[str],
    scheme: Scheme | None,
    nx: Any,
    nt: Any,
    comm: Comm,
    prefix: str,
    warn: Callable[[str], None],
) -> FitResult:
    """Fits the `free` numbers of `problem` to the `given` data. Collective.

    `warn` gets each warning. A fit that ends short of the optimum is returned all the same, with a
    report that says so.
    """
    began, options, unknowns = time.perf_counter(), Options(prefix), Unknowns(problem, free)
    sizes = Sizes.checked(problem, 2 if nx is None else nx, 2 if nt is None else nt)
    nx, nt = None if nx is None else sizes.nx, None if nt is None else sizes.nt
    for name in filter(options.has, ("checkpoint", "restart")):
        raise InputError(f"fit has no {options.label(name)}; start it again from its last values")
    with reading_inputs(comm):
        warnings = [] if scheme is None else input_warnings(problem, scheme)
        count = 0 if scheme is None else len(measurements_of(scheme))
        data = samples_of(given, problem) if scheme is None else signals_of(given, count)
    if len(data.values) < len(unknowns.names) + (scheme is not None):
        what = f"{len(unknowns.names)} free numbers" + " and their scale" * (scheme is not None)
        raise InputError(f"{len(data.values)} rows of data are too few for {what}")
    for text in warnings:
        warn(text)

    model: Model
    note, tolerance = None, problem.tolerance or default_tolerance(problem)
    with Teams(comm) as teams, one_blas_thread():
        if scheme is None:
            model = SolutionModel(problem, data, nx, nt, options, comm)
        else:
            played = along_axes_of(scheme, next(iter(placements_of(problem)), None))
            model = SignalModel(problem, played, nx, nt, unknowns.changes_alpha, options, comm)
            note = about_missing_axes(problem, played)
        free_sizes = (nx is None, nt is None)
        stages = Stages(data, unknowns, free_sizes, tolerance, teams, options)
        with progress.shown(stages.progress, comm.rank == 0):
            stage = stages.run(model)
    later = stage.model.warnings(unknowns.problem_at(stage.values, model.base), comm)
    later += _about_optimum(unknowns, stage, data) + _about_grid(stage) * stages.matters(stage)
    for text in later:
        warn(text)

    scale, optimum = scale_of(data, stage.predicted), stage.optimum
    residuals, names = data.values - scale * stage.predicted, unknowns.names
    errors, correlations = np.full(len(names), np.nan), np.full((len(names),) * 2, np.nan)
    # Where the tolerance ended the refinement, the grid's error may outweigh the noise.
    shift = stage.shifts.sum()
    widening = np.hypot(1, shift) if HARMLESS < shift < np.inf and not stages.matters(stage) else 1
    if stage.uncertainty is not None:
        errors = widening * stage.uncertainty.errors * stage.slopes
        correlations = stage.uncertainty.correlations
    report = {
        "converged": not optimum.failure,
        "reason": optimum.reason,
        **({"message": optimum.failure} if optimum.failure else {}),
        "parameters": _parameters(unknowns, stage, errors, data),
        "correlations": [list(map(_known, row)) for row in correlations],
        "rms_residual": float(np.sqrt(np.mean(residuals**2))),
        "scale": None if scheme is None else scale,
        "rows": len(residuals),
        "solves": stages.solves,
        "iterations": stages.iterations,
        "tao_type": optimum.tao_type,
        "nx": list(stage.model.nx),
        "nt": stage.model.nt,
        "error_estimate": _known(stage.errors.sum()),
        "grid_shift": _known(shift / widening),
        "ranks": comm.size,
        "seconds": {"total": comm.allreduce(time.perf_counter() - began, MPI.MAX)},
        "note": note,
        "warnings": warnings + later,
    }
    by_name = (dict(zip(names, each.tolist(), strict=True)) for each in (stage.values, errors))
    fitted = unknowns.problem_at(stage.values), scale * stage.predicted, residuals
    return FitResult(next(by_name), next(by_name), correlations, *fitted, report, data)


def _parameters(
    unknowns: Unknowns, stage: Stage, errors: np.ndarray, data: Data
) -> dict[str, dict[str, Any]]:
    """The report's entry. An interval holds the true value 95 times in 100."""
    freedom = stage.uncertainty.freedom if stage.uncertainty and data.sigmas is None else np.inf
    reach = errors * (special.stdtrit(freedom, 0.975) if freedom < np.inf else special.ndtri(0.975))
    ends = np.clip([stage.values - reach, stage.values + reach], unknowns.low, unknowns.high).T
    return {
        name: {
            "value": float(stage.values[i]),
            "standard_error": _known(errors[i]),
            "interval": None if np.isnan(errors[i]) else ends[i].tolist(),
            "on_bound": stage.values[i] in (unknowns.low[i], unknowns.high[i]),
        }
        for i, name in enumerate(unknowns.names)
    }


def _about_optimum(unknowns: Unknowns, stage: Stage, data: Data) -> list[str]:
    texts = [
        f"{name} is on its {side} bound, {value:g}, so its standard error says little"
        for side, bounds in (("lower", unknowns.low), ("upper", unknowns.high))
        for name, value, bound in zip(unknowns.names, stage.values, bounds, strict=True)
        if value == bound
    ]
    if (found := stage.uncertainty) is None:
        return texts
    if np.isnan(found.noise):
        texts.append("there are too few rows to show the noise; give sigma for standard errors")
    if data.sigmas is not None and found.noise > _POOR:
        texts.append(
            f"the residuals are {found.noise:.2g} times sigma, so the model doesn't fit the data "
            "or sigma is too small; the standard errors have been raised by as much"
        )
    return texts + _about_directions(np.array(unknowns.names), found)


def _about_directions(names: np.ndarray, found: Uncertainty) -> list[str]:
    texts = [f"the fitted values don't depend on {name}" for name in names[~found.has_effect]]
    if found.tied.any():
        texts.append(
            f"the data can't tell {' and '.join(names[found.tied])} apart: only a combination of "
            "them is known, so hold one fixed"
        )
    for i, j in itertools.combinations(np.flatnonzero(~found.tied), 2):
        if abs(found.correlations[i, j]) > _CLOSE:
            texts.append(
                f"the data can hardly tell {names[i]} and {names[j]} apart: their correlation is "
                f"{found.correlations[i, j]:.4f}"
            )
    return texts


def _about_grid(stage: Stage) -> list[str]:
    size, shift = "nx" if stage.shifts[0] >= stage.shifts[1] else "nt", stage.shifts.sum()
    amount = f"by {shift:.2g} standard errors" if shift < np.inf else "by an unknown amount"
    return [f"the grid's error may have moved the fit {amount}; give a larger {size}"]


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
