"""The snapshots of a run: at which times they are taken, and how they are held in memory."""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.timeline import Instants, Timeline
from blochtorrey.model.boundary.all_conditions import Boundary
from blochtorrey.numerics.expansion import Expansion
from blochtorrey.numerics.point_values import Places
from blochtorrey.runtime.petsc import shared_errors
from blochtorrey.solver.march import SolvedWindow


@dataclass(frozen=True)
class Deferred:
    """Some levels of a compressed window, which are expanded when they are sliced."""

    solved: SolvedWindow
    numbers: np.ndarray

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, part: slice) -> np.ndarray:
        return self.solved.at(self.numbers[part])


class Levels(Protocol):
    """A run's snapshots, in memory or in a file."""

    @property
    def times(self) -> np.ndarray: ...

    def collect(self, indices: np.ndarray, everywhere: bool) -> np.ndarray | None:
        """The snapshots at `indices`, with their faces, on all ranks or on rank 0. Collective."""


class Store(Levels, Protocol):
    """Takes the snapshots in order, as they are solved."""

    count: int

    def append(self, values: np.ndarray | Deferred) -> None:
        """Adds this rank's box of the next snapshots. Collective."""


def with_faces(
    grid: Grid,
    boundary: Boundary,
    at: Instants,
    local: Callable[[slice], np.ndarray],
    everywhere: bool,
) -> np.ndarray | None:
    """Collective: whole levels on all ranks or on rank 0. `local` gives a rank's box of some."""
    layout = grid.layout
    with shared_errors(layout.comm):
        u = grid.faces_alone(boundary, at) if everywhere or layout.comm.rank == 0 else None
    for chunk in layout.level_chunks(len(at), lines=4096):
        layout.collect(local(chunk), None if u is None else u[(chunk, *grid.unknown)], everywhere)
    return u


def at_places(equation: Equation, at: Instants, results: np.ndarray, places: Places) -> np.ndarray:
    """Collective: u [t, place] on all ranks, from each rank's box of some levels' `results`."""
    u = with_faces(equation.result_grid, equation.data.boundary, at, results.__getitem__, False)
    return equation.comm.bcast(None if u is None else places.values(u))


class HeldSnapshots:
    """Snapshots in memory. Each rank holds its box, in the arrays that it was computed in."""

    def __init__(self, equation: Equation, instants: Instants) -> None:
        self._grid, self._boundary = equation.result_grid, equation.data.boundary
        self._instants, self.times, self.count = instants, instants.times, 0
        self._firsts: list[int] = []
        self._parts: list[np.ndarray | Deferred] = []

    def append(self, values: np.ndarray | Deferred) -> None:
        if isinstance(values, np.ndarray) and isinstance(values.base, np.ndarray):
            # A few levels must not keep their whole window alive.
            values = values.copy() if 2 * values.size < values.base.size else values
        self._firsts.append(self.count)
        self._parts.append(values)
        self.count += len(values)

    def collect(self, indices: np.ndarray, everywhere: bool) -> np.ndarray | None:
        def local(chunk: slice) -> np.ndarray:
            return self._local(indices[chunk])

        return with_faces(self._grid, self._boundary, self._instants[indices], local, everywhere)

    def _local(self, indices: np.ndarray) -> np.ndarray:
        part = bisect.bisect_right(self._firsts, indices[0]) - 1
        own = indices - self._firsts[part]
        if (np.diff(own) == 1).all() and own[-1] < len(self._parts[part]):
            return self._parts[part][own[0] : own[-1] + 1]
        return np.concatenate([self._local(indices[i : i + 1]) for i in range(len(indices))])


def every_level(nt: int, stride: int) -> np.ndarray:
    """Levels 0, `stride`, 2 `stride`, … and the last."""
    return np.append(np.arange(0, nt, stride), nt)


class LevelSelection:
    """Snapshots at every `stride`-th level and at the last."""

    def __init__(self, timeline: Timeline, stride: int) -> None:
        self.levels = every_level(len(timeline.main.levels) - 1, stride)
        self.instants = timeline.main.levels[self.levels]

    def deliver(self, solved: SolvedWindow, store: Store) -> None:
        numbers = self.levels[store.count : np.searchsorted(self.levels, solved.levels.stop)]
        if len(numbers):
            is_compressed = isinstance(solved.values, Expansion)
            store.append(Deferred(solved, numbers) if is_compressed else solved.at(numbers))

    def of_levels(self, values: np.ndarray) -> np.ndarray:
        """The `values` of all levels, at the snapshots."""
        return values[self.levels]


class TimeSelection:
    """t = 0 and the `times`, each interpolated as soon as the levels around it are solved."""

    def __init__(self, timeline: Timeline, times: Sequence[float]) -> None:
        levels, wanted = timeline.main.levels, np.union1d([0.0], times)
        self._stencils = [timeline.stencil(time) for time in wanted]
        self.levels = np.concatenate([stencil.levels for stencil in self._stencils])
        self.instants = Instants(wanted, np.interp(wanted, levels.times, levels.positions))

    def deliver(self, solved: SolvedWindow, store: Store) -> None:
        while store.count < len(self._stencils):
            stencil = self._stencils[store.count]
            if stencil.levels[-1] >= solved.levels.stop:
                return
            store.append(stencil.apply(solved.at(stencil.levels))[None])

    def of_levels(self, values: np.ndarray) -> np.ndarray:
        """The `values` of all levels, at the snapshots."""
        return np.array([stencil.apply(values[stencil.levels]) for stencil in self._stencils])


Selection = LevelSelection | TimeSelection


@dataclass(frozen=True)
class Snapshots:
    """Which levels a run saves if its problem names no `times`, and where it puts them.

    Its series has every `series_stride`-th level, and the fluxes too if it `has_fluxes`.
    """

    stride: int = 1
    open_store: Callable[[Equation, Instants], Store] = HeldSnapshots
    series_stride: int = 1
    has_fluxes: bool = False

    def held_in_memory(self, times: Sequence[float] | None, nt: int) -> int:
        if self.open_store is not HeldSnapshots:
            return 0
        return nt // self.stride + 1 if times is None else len(times) + 1


def selection(times: Sequence[float] | None, stride: int, timeline: Timeline) -> Selection:
    """The `times`, or without any, every `stride`-th level."""
    return LevelSelection(timeline, stride) if times is None else TimeSelection(timeline, times)
