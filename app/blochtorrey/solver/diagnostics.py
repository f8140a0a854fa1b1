"""What a run takes from its levels as they go by: snapshots, errors, ∫u, the peak, and advice."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from blochtorrey.discrete.boundary_correction import Correction
from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.integral import Integrals
from blochtorrey.model.problem import Problem
from blochtorrey.runtime.clock import Clock
from blochtorrey.solver.exact_errors import ExactErrors
from blochtorrey.solver.march import SolvedWindow
from blochtorrey.solver.plan.method import Method
from blochtorrey.solver.series import SeriesRecorder
from blochtorrey.solver.snapshots import Snapshots, selection

_PEAK_SAMPLES = 9


class Adviser(Protocol):
    """Judges whether a grid suits its problem. Both methods are collective."""

    def from_levels(self, problem: Problem, equation: Equation, solved: SolvedWindow) -> list[str]:
        """Advice on the meshes, from a window of levels as it goes by."""

    def warnings(self, problem: Problem, equation: Equation) -> list[str]:
        """Warnings about what the grid does not resolve, once all levels are solved."""


class Diagnostics:
    """Observes each solved window of a run. `store` gets the snapshots. Collective throughout."""

    def __init__(
        self,
        method: Method,
        equation: Equation,
        clock: Clock,
        snapshots: Snapshots,
        adviser: Adviser | None,
    ) -> None:
        self._adviser = adviser
        self._method, self._equation, self._clock = method, equation, clock
        timeline, exact = equation.timeline, equation.data.exact
        self._selection = selection(method.problem.times, snapshots.stride, timeline)
        for_series = selection(method.problem.times, snapshots.series_stride, timeline)
        self.series = SeriesRecorder(method.problem, equation, for_series, snapshots.has_fluxes)
        self._correction = Correction(equation, method.problem.alpha)
        self.store = snapshots.open_store(equation, self._selection.instants)
        is_corrected = self._correction.is_active
        self.errors = None if exact is None else ExactErrors(equation, exact, is_corrected)
        self._integral = Integrals(equation)
        # ∫u, indexed [level, compartment]
        self.integrals = np.full((len(timeline.main.levels), len(equation.layers)), np.nan)
        self.advice: list[str] = []
        self.peak = 0.0  # of |u|, at a few levels and at the breaks
        times = timeline.main.levels.times
        spread = np.linspace(0, len(times) - 1, _PEAK_SAMPLES).round().astype(int)
        self._peak_levels = np.union1d(spread, np.searchsorted(times, timeline.breaks))

    def levels_needed(self) -> np.ndarray:
        """Those after level 0 that a snapshot or an error is taken from, and the last."""
        last = len(self.integrals) - 1
        needed = np.arange(last) if self.errors is not None else self._selection.levels
        return np.setdiff1d(np.concatenate([needed, self.series.levels, [last]]), 0)

    def snapshot_integrals(self) -> np.ndarray:
        """∫u at the time of each snapshot, over each compartment."""
        return self._selection.of_levels(self.integrals)

    def observe(self, solved: SolvedWindow, is_solved: bool = True) -> None:
        """Takes in the next window. If it failed, only its errors are measured."""
        solved = replace(solved, to_results=self._correction.of_levels)
        if self.errors is not None:
            with self._clock.stage("errors"):
                self.errors.measure(solved)
        if not is_solved:
            return
        with self._clock.uncounted():
            self._selection.deliver(solved, self.store)
        self.series.observe(solved)
        levels, layout = solved.levels, self._equation.layout
        self.integrals[levels.start : levels.stop] = self._integral.of(levels, solved.values)
        first, last = np.searchsorted(self._peak_levels, (levels.start, levels.stop))
        for index in self._peak_levels[first:last] - levels.start:
            self.peak = max(self.peak, layout.largest(solved.values[index : index + 1]))
        if self._adviser is not None:
            self.advice += self._adviser.from_levels(self._method.problem, self._equation, solved)
