"""A run's time series: u at the probes, ∫u and the fluxes, at each time that is kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.fluxes import Fluxes
from blochtorrey.model.problem import Problem
from blochtorrey.solver.march import SolvedWindow
from blochtorrey.solver.snapshots import Selection, at_places


@dataclass(frozen=True)
class Series:
    """Arrays are indexed by time first. A value that is not known is NaN."""

    times: np.ndarray
    probes: np.ndarray  # [time, probe]
    integral: np.ndarray
    integrals: dict[str, np.ndarray]  # by compartment
    fluxes: dict[str, np.ndarray]  # by the name of a face or of the wall, if they were asked for

    def rows(self, places: Sequence[Sequence[float]] | None) -> list[dict[str, Any]]:
        """u at the probes' `places`, by time and then by probe, as a report holds it."""
        return [
            {"t": float(time), "place": list(place), "u": float(u) if np.isfinite(u) else None}
            for time, values in (zip(self.times, self.probes, strict=True) if places else ())
            for place, u in zip(places or (), values, strict=True)
        ]


class SeriesRecorder:
    """Takes the series from the levels of a `selection` as they go by. Collective throughout.

    `by_level` is all its state: the probes' values, and then the fluxes if it `has_fluxes`.
    """

    def __init__(
        self, problem: Problem, equation: Equation, selection: Selection, has_fluxes: bool
    ) -> None:
        self._equation, self._selection = equation, selection
        self.places = np.reshape(problem.probes or (), (-1, len(problem.domain)))
        self._fluxes = [Fluxes(layer) for layer in equation.layers if has_fluxes]
        self._names = self._fluxes[0].names if self._fluxes else []
        shape = (len(equation.timeline.main.levels), len(self.places) + len(self._names))
        self.by_level = np.full(shape, np.nan)
        self.levels = np.unique(selection.levels) if shape[1] else np.zeros(0, int)

    def observe(self, solved: SolvedWindow) -> None:
        first, last = np.searchsorted(self.levels, (solved.levels.start, solved.levels.stop))
        numbers, count = self.levels[first:last], len(self.places)
        for chunk in self._equation.layout.level_chunks(len(numbers), 4096) if count else ():
            self.by_level[numbers[chunk], :count] = self._at_probes(solved, numbers[chunk])
        for number in numbers[numbers > 0] if self._fluxes else ():
            u = solved.values[number - solved.levels.start : number - solved.levels.start + 1]
            self.by_level[number, count:] = sum(
                each.at(int(number), u[:, self._equation.layout.copy_of(i)])
                for i, each in enumerate(self._fluxes)
            )

    def series(self, integrals: np.ndarray) -> Series:
        """At the kept times, with the `integrals` of all levels and compartments."""
        values, count = self._selection.of_levels(self.by_level), len(self.places)
        fluxes = dict(zip(self._names, values[:, count:].T, strict=True))
        times, kept = self._selection.instants.times, self._selection.of_levels(integrals)
        by_name = dict(zip(self._equation.data.compartments, kept.T, strict=False))
        return Series(times, values[:, :count], kept.sum(axis=1), by_name, fluxes)

    def _at_probes(self, solved: SolvedWindow, numbers: np.ndarray) -> np.ndarray:
        equation, at = self._equation, self._equation.timeline.main.levels[numbers]
        return at_places(equation, at, solved.at(numbers), equation.grid.mesh.at(self.places))
