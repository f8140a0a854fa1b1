"""A solved problem, still spread over its ranks."""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NoReturn

import numpy as np

from blochtorrey.discrete.growth import Growth
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.errors import InputError
from blochtorrey.model.probes import checked_places
from blochtorrey.model.problem import Problem
from blochtorrey.model.sizes import Sizes
from blochtorrey.model.times import values_at
from blochtorrey.runtime.petsc import MPI, Comm
from blochtorrey.solver.series import Series
from blochtorrey.solver.snapshots import Levels


@dataclass(frozen=True)
class Record:
    """All that a run leaves behind."""

    problem: Problem
    mesh: Mesh
    comm: Comm
    levels: Levels
    report: dict[str, Any]
    diagnostics: dict[str, np.ndarray]  # residual norms by iteration, and errors by level
    integral: np.ndarray  # of u over the domain, at the snapshots' times
    integrals: dict[str, np.ndarray]  # the same over each compartment
    series: Series
    iteration_cost: dict[str, float]  # this rank's seconds and traffic per iteration
    peak: float  # roughly the largest |u| at any time
    least_kappa: tuple[float, ...]  # of each axis, roughly, at the final time
    growth: Growth
    rtol: float
    options: str

    def with_probes(self, times: np.ndarray, values: np.ndarray) -> "Record":
        """This record with the extrapolated `values` [t, probe] at some of its `times`."""
        probes = self.series.probes.copy()
        probes[np.abs(self.series.times[:, None] - times).argmin(axis=0)] = values
        series = replace(self.series, probes=probes)
        rows = series.rows(self.problem.probes)
        return replace(self, series=series, report=self.report | {"probes": rows}).with_note(
            "the probes are extrapolated from this grid and coarser ones"
        )

    def with_note(self, text: str) -> "Record":
        note = "; ".join(filter(None, (self.report["note"], text)))
        return replace(self, report=self.report | {"note": note})


class Solution:
    """The result of `solve`.

    `t` holds the snapshots' times, `axes` the points of each axis, `integral` ∫u at each time,
    `integrals` the same for each compartment by name, and `report` what `-report` writes. A
    solution on one rank can be pickled, and so returned from a process pool.
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self.problem: Problem = record.problem
        self.t: np.ndarray = record.levels.times
        self.axes: tuple[np.ndarray, ...] = tuple(axis.points for axis in record.mesh.axes)
        self.integral: np.ndarray = record.integral
        self.integrals: dict[str, np.ndarray] = record.integrals
        self.report: dict[str, Any] = record.report
        self.iterations: int = record.report["iterations"]

    def gather(self) -> np.ndarray:
        """Collective: u[t, x, y, z] with level 0 and the boundary points, on every rank."""
        return self._gathered(np.arange(len(self.t)))

    def level(self, index: int) -> np.ndarray:
        """Collective: `gather()[index]`, without the memory for the other levels."""
        return self._gathered(np.array([range(len(self.t))[index]]))[0]

    def at(self, times: float | Sequence[float], points: Any = None) -> np.ndarray:
        """Collective: u[t, x, y, z] at any `times` from 0 to t_final, to the scheme's order.

        One number gives u[x, y, z]. A problem with `times` has only those. With `points`, a list of
        places, the result is u[t, place] instead, and NaN outside a region.
        """
        mesh, region = self._record.mesh, self._record.mesh.boundary.region
        stencil = mesh.timeline.stencil if self.problem.times is None else None
        if points is None:
            return values_at(times, self.t, stencil, self._gathered)
        places = checked_places("points", points, self.problem.domain)
        among = mesh.at(places)
        u = values_at(times, self.t, stencil, lambda i: among.values(self._gathered(i)))
        return u if region is None else np.where(region.reaches(places.T), u, np.nan)

    def _gathered(self, indices: np.ndarray) -> np.ndarray:
        u = self._record.levels.collect(indices, everywhere=True)
        assert u is not None
        return u

    def __reduce__(self) -> tuple[Any, ...]:
        record = self._record
        if record.comm.size > 1:
            raise InputError("a solution on several ranks can't be pickled; pickle its gather()")
        data = {f.name: _portable(getattr(self.problem, f.name)) for f in fields(Problem) if f.init}
        levels = _WholeLevels(self.t, self.gather())
        bare = replace(record, problem=Problem(**data), levels=levels, comm=None, mesh=None)  # type: ignore[arg-type]
        return _revived, (bare, record.mesh.sizes)


def record_of(solution: Solution) -> Record:
    """The record behind a `solution`, which is not a part of its public interface."""
    return solution._record


@dataclass(frozen=True)
class _WholeLevels:
    times: np.ndarray
    u: np.ndarray

    def collect(self, indices: np.ndarray, everywhere: bool) -> np.ndarray:
        return self.u[indices]


def _revived(bare: Record, sizes: Sizes) -> Solution:
    return Solution(replace(bare, comm=MPI.COMM_SELF, mesh=Mesh(bare.problem, sizes)))


class _LeftBehind:
    """Stands for a callable, such as a lambda, that pickle can't carry to another process."""

    def __init__(self, name: str) -> None:
        self.__qualname__ = name

    def __call__(self, *arguments: object) -> NoReturn:
        raise InputError(f"{self.__qualname__} could not be pickled with its solution")


def _portable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _portable(item) for name, item in value.items()}
    if isinstance(value, list | tuple) and any(
        callable(v) or isinstance(v, Mapping) for v in value
    ):
        return [_portable(item) for item in value]
    if callable(value):
        try:
            pickle.dumps(value)
        except Exception:  # pickle's errors are of many kinds
            return _LeftBehind(getattr(value, "__qualname__", type(value).__name__))
    return value
