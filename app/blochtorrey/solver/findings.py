"""What a run learns from its levels as they go by: those to keep, errors, their size, advice."""

from dataclasses import replace

import numpy as np

from blochtorrey.discrete.correction import Correction
from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.integral import Integral
from blochtorrey.runtime.clock import Clock
from blochtorrey.solver import advice
from blochtorrey.solver.exact_errors import ExactErrors
from blochtorrey.solver.kept import Keeping
from blochtorrey.solver.march import Stretch
from blochtorrey.solver.method import Method

_PEAK_SAMPLES = 9


class Findings:
    def __init__(self, method: Method, equation: Equation, clock: Clock, keeping: Keeping) -> None:
        self._method, self._equation, self._clock = method, equation, clock
        timeline, exact = equation.timeline, equation.data.exact
        self._selection = keeping.selection(method.problem.times, timeline)
        self._correction = Correction(equation, method.problem.alpha)
        self.store = keeping.open_store(equation, self._selection.instants)
        is_corrected = self._correction.is_active
        self.errors = None if exact is None else ExactErrors(equation, exact, is_corrected)
        self._integral = Integral(equation)
        self.integrals = np.full(len(timeline.main.levels), np.nan)  # of u, at each level
        self.advice: list[str] = []
        self.peak = 0.0  # of |u|, at a few levels and at the breaks
        times = timeline.main.levels.times
        spread = np.linspace(0, len(times) - 1, _PEAK_SAMPLES).round().astype(int)
        self._peak_levels = np.union1d(spread, np.searchsorted(times, timeline.breaks))

    def kept_integrals(self) -> np.ndarray:
        stencils = map(self._equation.timeline.stencil, self.store.times)
        if self._method.problem.times is None:
            return self.integrals[self._selection.instants.positions.astype(int)]
        return np.array([stencil.apply(self.integrals[stencil.levels]) for stencil in stencils])

    def observe(self, stretch: Stretch, is_solved: bool = True) -> None:
        """Collective. Of levels that were not solved, only the errors are taken."""
        stretch = replace(stretch, to_results=self._correction.of_levels)
        if self.errors is not None:
            with self._clock.stage("errors"):
                self.errors.measure(stretch)
        if not is_solved:
            return
        with self._clock.uncounted():
            self._selection.deliver(stretch, self.store)
        levels, layout = stretch.levels, self._equation.layout
        self.integrals[levels.start : levels.stop] = self._integral.of(levels, stretch.values)
        first, last = np.searchsorted(self._peak_levels, (levels.start, levels.stop))
        for index in self._peak_levels[first:last] - levels.start:
            self.peak = max(self.peak, layout.largest(stretch.values[index : index + 1]))
        if not self._method.is_trial:
            self.advice += advice.from_levels(self._method.problem, self._equation, stretch)
