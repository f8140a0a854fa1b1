"""The plan of a run in a reduced basis of space: its shifts, its size, and whether it pays."""

import math
from dataclasses import dataclass, replace

import numpy as np

from blochtorrey.discrete.medium import Medium
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.timeline import since_last_break
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.shells.level.solver import LevelSolver
from blochtorrey.solver.plan.stage import Stage

SPACE_BASES = ("points", "reduced", "auto")
_ONE_SHIFT_SERVES = 300  # the ratio of the shifts that would be best for single levels
_MOST_FUNCTIONS, _MOST_FIELDS = 300, 24
_LEAST_POINTS, _MOST_LEVELS_PER_POINT = 2000, 0.5  # beyond which the small system is the larger job
_COST_OF_FUNCTION = 1.2  # in levels


@dataclass(frozen=True)
class Reduction:
    """A solve through a few functions of space, to the relative error `rtol`.

    `stage` solves with one level, for each function. If the reduction `is_asked` for, it is tried
    however slow it is. Otherwise it may take the `most_functions` that cost as much as the points.
    """

    stage: Stage
    rtol: float
    is_asked: bool
    most_functions: int = _MOST_FUNCTIONS

    @property
    def most_fields(self) -> int:
        """In the right-hand side. Each takes a few functions of its own."""
        return min(_MOST_FIELDS, self.most_functions // 6)

    def may_pay(self, main: Stage) -> bool:
        """Whether it could beat the `main` stage, whichever level solver that comes to have."""
        most = main.levels * max((kind.cost_of_shift for kind in main.level_solvers), default=1)
        is_smaller = most / _COST_OF_FUNCTION >= self.stage.space_functions
        return self.is_asked or (is_smaller and _has_costly_levels(main.medium, main))

    def beside(self, main: Stage) -> "Reduction | None":
        """This plan in the medium of the `main` stage; None if that stage is the quicker way."""
        stage = self.stage.in_medium(main.medium)
        if self.is_asked:
            return replace(self, stage=stage)
        most = _cost_in_levels(main) / _COST_OF_FUNCTION
        if most < stage.space_functions or not _has_costly_levels(main.medium, main):
            return None
        return replace(self, stage=stage, most_functions=min(int(2 * most), _MOST_FUNCTIONS))


def shifts_for(mesh: Mesh, levels: np.ndarray, spectrum: tuple[float, float]) -> np.ndarray:
    """The shift σ whose resolvent (σ + L)⁻¹ serves each of some `levels`. They share a few.

    What is left of a start or of a break after the time t lies in the modes below about 1/t^α.
    """
    timeline = mesh.timeline
    times, alpha = timeline.main.levels.times[levels], timeline.main.weights.alpha
    ages = since_last_break(timeline, times)
    logs = np.log(np.clip(_best_shift(alpha) * mesh.scale * ages**-alpha, *spectrum))
    shifts = np.zeros(len(levels))
    while not shifts.all():
        is_served = (shifts == 0) & (logs <= logs[shifts == 0].min() + math.log(_ONE_SHIFT_SERVES))
        shifts[is_served] = math.exp((logs[is_served].min() + logs[is_served].max()) / 2)
    return shifts


def expected_space_functions(problem: Problem, mesh: Mesh) -> int:
    """About how many functions the problem's kept times take. Nothing is sampled."""
    alpha, nt, timeline = problem.alpha, mesh.sizes.nt, mesh.timeline
    log_range = min(timeline.grading, 100) * math.log(1 + nt / (1 if timeline.is_uniform else 4))
    if problem.times is not None and data_of(problem).exact is None:
        earliest = min((t for t in problem.times if t > 0), default=problem.t_final)
        log_range = min(log_range, math.log(problem.t_final / earliest))
    # Earlier times see no more than the grid's quickest modes.
    log_range = min(alpha * log_range, 6 + 2 * math.log(max(mesh.sizes.nx)))
    return math.ceil(7 + 6 * alpha + 2.5 * log_range)


def _best_shift(alpha: float) -> float:
    """At t = 1, as found by trial."""
    return 1.3 + 5 * alpha**3


def _cost_in_levels(main: Stage) -> float:
    """Of the solve with one unknown for each point."""
    solver = main.level_solver or LevelSolver
    if main.compressed is not None:
        return main.compressed.levels * solver.cost_of_block / 2
    return main.levels * (1 if main.mesh.timeline.is_uniform else solver.cost_of_shift)


def _has_costly_levels(medium: Medium, main: Stage) -> bool:
    """Whether the solves outweigh the rest. Among the modes of a constant κ they never do."""
    is_large = medium.size >= max(_LEAST_POINTS, main.levels / _MOST_LEVELS_PER_POINT)
    return is_large and not medium.is_homogeneous
