"""Samples of u, or of its integral, as a fit's `Model`."""

import copy
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from blochtorrey.accuracy import advice
from blochtorrey.accuracy.answer import on_any_grid
from blochtorrey.accuracy.first_grid import first_grid, with_meshes
from blochtorrey.discrete.compartments.equation import equation_of
from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.timeline import Instants
from blochtorrey.errors import InputError
from blochtorrey.fitting.data import Data, require_within
from blochtorrey.fitting.model import OF_HALF
from blochtorrey.model.problem import Problem, is_graded
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm
from blochtorrey.solver import driver
from blochtorrey.solver.snapshots import Deferred, Snapshots, at_places

# No basis is among them, since its size would be a choice that changes from trial to trial.
_DEFAULTS = {"pc_bilateral_basis": "auto", "window": "auto", "ksp_rtol": 1e-10}


class SolutionModel:
    """That of `data` in `problem`. Sizes that are None begin as a search for a tolerance would."""

    def __init__(
        self,
        problem: Problem,
        data: Data,
        nx: tuple[int, ...] | None,
        nt: int | None,
        options: Options,
        comm: Comm,
    ) -> None:
        self._data, self._options = data, options
        self._places, self._place = np.unique(data.places, axis=0, return_inverse=True)
        self._times, self._time = np.unique(data.times, return_inverse=True)
        if not self._times.any():
            raise InputError("the data need a time after 0")
        problem = replace(problem, probes=None, error_norm=None, exact=None)
        problem = with_meshes(replace(problem, times=self._times.tolist()))
        given = None if nx is None or nt is None else Mesh(problem, Sizes(nx, nt))
        problem, _, sizes = first_grid(on_any_grid(problem, given), nx, nt, comm)
        # The levels would otherwise follow α and κ, and not always smoothly.
        grading = Mesh(problem, sizes).timeline.grading if is_graded(problem) else None
        self.base = replace(problem, times=None, grading=grading, tolerance=None)
        self.nx, self.nt = sizes.nx, nt or 2 * sizes.nt

    def values(self, problem: Problem, comm: Comm) -> np.ndarray:
        options, quantity = self._options, self._data.quantity
        require_within(self._data, problem)  # its domain and its run may be free
        with options.defaults(_DEFAULTS):
            options.mark_used(_DEFAULTS)
            method = driver.plan(problem, Sizes(self.nx, self.nt), comm, options.prefix)
            sampled = Snapshots(open_store=partial(_AtPlaces, places=self._places))
            record = driver.run(method, comm, sampled if quantity == "u" else Snapshots(self.nt))
        if isinstance(record.levels, _AtPlaces):
            by_level, columns = np.concatenate(record.levels.values), self._place.ravel()
        else:
            name = quantity.removeprefix("integral_")
            series = record.series.integrals.get(name, record.series.integral)
            by_level, columns = series[:, None], np.zeros(len(self._time), int)
        values = np.empty(len(columns))
        order = np.argsort(self._time, kind="stable")
        for time, rows in zip(
            self._times, np.split(order, np.cumsum(np.bincount(self._time))), strict=False
        ):
            stencil = record.mesh.timeline.stencil(time)
            values[rows] = stencil.apply(by_level[stencil.levels][:, columns[rows]])
        if np.isnan(values).any():
            place = self._data.places[np.isnan(values).argmax()].tolist()
            raise InputError(f"u has no value at {place}, which is outside the region on the grid")
        return values

    def neighbour(self, in_space: bool) -> tuple[Self, float]:
        other = copy.copy(self)
        if in_space:
            other.nx = tuple(max(n // 2, 2) for n in self.nx)
        else:
            other.nt = max(self.nt // 2, 2)
        return other, OF_HALF

    def finer(self, in_space: int, in_time: int) -> Self:
        other = copy.copy(self)
        other.nx, other.nt = tuple(n << in_space for n in self.nx), self.nt << in_time
        return other

    def warnings(self, problem: Problem, comm: Comm) -> list[str]:
        mesh = Mesh(problem, Sizes(self.nx, self.nt))
        return advice.warnings(problem, equation_of(problem, mesh, comm))


class _AtPlaces:
    """A `Store` that keeps u only at some `places`, in `values`."""

    def __init__(self, equation: Equation, instants: Instants, places: np.ndarray) -> None:
        self._equation, self._instants = equation, instants
        self._places, self.times, self.count = equation.grid.mesh.at(places), instants.times, 0
        self.values: list[np.ndarray] = []

    def append(self, values: np.ndarray | Deferred) -> None:
        equation, first, self.count = self._equation, self.count, self.count + len(values)
        for chunk in equation.result_grid.layout.level_chunks(len(values), 4096):
            at = self._instants[first : self.count][chunk]
            self.values.append(at_places(equation, at, values[chunk], self._places))

    def collect(self, indices: np.ndarray, everywhere: bool) -> np.ndarray | None:
        raise InputError("a fit keeps no levels, so it can't have a checkpoint")
