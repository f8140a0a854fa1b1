"""The time levels of a problem: the small L1 steps to level 1, and the L2 levels after it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blochtorrey.model.problem import Problem
from blochtorrey.numerics import time_mesh
from blochtorrey.numerics.caputo import CaputoWeights, UniformWeights
from blochtorrey.numerics.interpolation import Stencil, stencil


@dataclass(frozen=True, eq=False)
class Instants:
    times: np.ndarray
    positions: np.ndarray  # among the levels 0 … nt; fractions lie between levels

    def __getitem__(self, which: slice | np.ndarray) -> "Instants":
        return Instants(self.times[which], self.positions[which])

    def __len__(self) -> int:
        return len(self.times)


@dataclass(frozen=True, eq=False)
class Steps:
    """One formula's run through time. Its first `weights.degree` levels are known beforehand."""

    weights: CaputoWeights
    levels: Instants

    @property
    def unknown(self) -> range:
        return range(self.weights.degree, len(self.levels))


class UniformTimeline:
    """The paper's levels. Every weight is multiplied by `scale`. Nothing is computed until it is
    asked for, so that any nt can be planned."""

    name = "uniform"
    is_uniform = True
    grading = 1.0

    def __init__(self, problem: Problem, nt: int, scale: float) -> None:
        self._alpha, self._end, self._nt, self._scale = problem.alpha, problem.t_final, nt, scale

    @property
    def start_count(self) -> int:
        return time_mesh.start_steps(self._alpha, self._nt)

    @cached_property
    def start(self) -> Steps:
        step, count = self._end / self._nt, self.start_count
        fractions = np.linspace(0, 1, count + 1)
        weights = UniformWeights(self._alpha, step / count, count, 1, self._scale)
        return Steps(weights, Instants(fractions * step, fractions))

    @cached_property
    def main(self) -> Steps:
        nt = self._nt
        weights = UniformWeights(self._alpha, self._end / nt, nt, 2, self._scale)
        return Steps(weights, Instants(np.linspace(0, self._end, nt + 1), np.arange(nt + 1.0)))

    def stencil(self, time: float, size: int = 4) -> Stencil:
        return stencil(self.main.levels.times, time, 1.0, size)


class GradedTimeline:
    """Levels that crowd towards t = 0, where most solutions start like t^α."""

    name = "graded"
    is_uniform = False
    start_count = 1

    def __init__(self, problem: Problem, nt: int, scale: float) -> None:
        self._alpha, self._end, self._nt = problem.alpha, problem.t_final, nt
        self._factor = scale * problem.t_final**-problem.alpha
        self.grading = float(problem.grading or time_mesh.default_grading(problem.alpha))

    @cached_property
    def start(self) -> Steps:
        weights = CaputoWeights(self._alpha, self.main.weights.times[:2], 1, self._factor)
        return Steps(weights, self.main.levels[:2])

    @cached_property
    def main(self) -> Steps:
        unit = time_mesh.graded_levels(self._nt, self.grading)
        levels = Instants(self._end * unit, np.arange(self._nt + 1.0))
        return Steps(CaputoWeights(self._alpha, unit, 2, self._factor), levels)

    def stencil(self, time: float, size: int = 4) -> Stencil:
        return stencil(self.main.levels.times, time, self._alpha, size)


Timeline = UniformTimeline | GradedTimeline
