"""The time levels of a problem: the small L1 steps to level 1, and the L2 levels after it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blochtorrey.model.problem import Problem
from blochtorrey.model.time_scales import breaks_of, is_at_rest, relaxation_time
from blochtorrey.numerics import time_mesh
from blochtorrey.numerics.caputo import CaputoWeights, UniformWeights
from blochtorrey.numerics.interpolation import Stencil, stencil

# A run is long if its slowest mode has λ t_final^α above this.
_LONG_RUN = 1e3
# After a break. More would take steps that round-off blurs, and make the later ones too long.
_MOST_GRADING = 3.0


@dataclass(frozen=True, eq=False)
class Instants:
    """Some times, each with its position among the time levels."""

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
    sampled: Instants  # for the equation's data, which at a break take their value from before it

    @property
    def unknown(self) -> range:
        return range(self.weights.degree, len(self.levels))


class UniformTimeline:
    """The paper's levels. Every weight is multiplied by `scale`. Nothing is computed until it is
    asked for, so that any nt can be planned."""

    name = "uniform"
    is_uniform = True
    grading = 1.0
    breaks: tuple[float, ...] = ()
    starts_at_rest = False
    warning = None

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
        levels = Instants(fractions * step, fractions)
        return Steps(weights, levels, levels)

    @cached_property
    def main(self) -> Steps:
        nt = self._nt
        weights = UniformWeights(self._alpha, self._end / nt, nt, 2, self._scale)
        levels = Instants(np.linspace(0, self._end, nt + 1), np.arange(nt + 1.0))
        return Steps(weights, levels, levels)

    def stencil(self, time: float, size: int = 4) -> Stencil:
        return stencil(self.main.levels.times, time, 1.0, size)

    def as_sampled(self, at: Instants) -> Instants:
        return at


class GradedTimeline:
    """Levels that crowd after t = 0 and after each break, where solutions start like t^α."""

    name = "graded"
    is_uniform = False
    start_count = 1

    def __init__(self, problem: Problem, nt: int, scale: float) -> None:
        self._problem, self._alpha, self._end, self._nt = (
            problem,
            problem.alpha,
            problem.t_final,
            nt,
        )
        self._factor = scale * problem.t_final**-problem.alpha
        self.grading = float(problem.grading or time_mesh.default_grading(problem.alpha))

    @property
    def breaks(self) -> tuple[float, ...]:
        """The breaks that have a level on them: all, or none if nt is too small."""
        return () if self.warning else breaks_of(self._problem)

    @cached_property
    def starts_at_rest(self) -> bool:
        """Whether u is 0 until the first break."""
        is_found = (
            bool(self.breaks) and self._problem.breaks is None
        )  # given ones may serve other data
        return is_found and is_at_rest(self._problem, self.breaks[0])

    @cached_property
    def warning(self) -> str | None:
        count = len(breaks_of(self._problem))
        if self._nt >= 2 * (count + 1):
            return None
        return (
            f"the data jump or bend at {count} times, and nt = {self._nt} is too few to put a "
            f"level on each; use nt = {16 * (count + 1)} or more"
        )

    @cached_property
    def start(self) -> Steps:
        weights = CaputoWeights(self._alpha, self.main.weights.times[:2], 1, self._factor)
        return Steps(weights, self.main.levels[:2], self.main.sampled[:2])

    @cached_property
    def main(self) -> Steps:
        edges = np.array([0, *self.breaks, self._end])
        unit, on_edges = self._unit_levels(edges / self._end)
        times, positions = self._end * unit, np.arange(self._nt + 1.0)
        times[on_edges] = edges
        sampled = times.copy()
        sampled[on_edges] *= 1 - 0.1 * time_mesh.SMALLEST_STEP
        weights = CaputoWeights(self._alpha, unit, 2, self._factor, on_edges[1:-1].tolist())
        return Steps(weights, Instants(times, positions), Instants(sampled, positions))

    def stencil(self, time: float, size: int = 4) -> Stencil:
        return stencil(self.main.levels.times, time, self._alpha, size, self.breaks)

    def as_sampled(self, at: Instants) -> Instants:
        """Where the data at some instants are taken: for a level on a break, from just before."""
        levels = np.rint(at.positions).astype(int)
        is_level = np.isclose(at.times, self.main.levels.times[levels], rtol=1e-13, atol=0)
        return Instants(np.where(is_level, self.main.sampled.times[levels], at.times), at.positions)

    def _unit_levels(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The levels as shares of the final time, and the numbers of those on the `edges`."""
        relaxation = relaxation_time(self._problem) / self._end
        if self._problem.grading is not None or relaxation**self._alpha * _LONG_RUN > 1:
            relaxation = math.inf
        if len(edges) == 2 and relaxation == math.inf:
            return time_mesh.graded_levels(self._nt, self.grading), np.array([0, self._nt])
        gradings = np.full(len(edges) - 1, self.grading)
        if self._problem.grading is None:
            gradings[1:] = min(self.grading, _MOST_GRADING)
        # What a short segment has put in, such as a pulse, dies away on the scale of its length.
        scales = np.minimum(np.append(math.inf, np.diff(edges)[:-1]), relaxation)
        return time_mesh.segmented_levels(self._nt, edges, gradings, scales, self.starts_at_rest)


Timeline = UniformTimeline | GradedTimeline


def since_last_break(timeline: Timeline, times: np.ndarray) -> np.ndarray:
    """How long after the latest earlier break, or after t = 0, each of some positive `times` is."""
    starts = np.array([0, *timeline.breaks])
    return np.asarray(times - starts[np.searchsorted(starts, times) - 1])
