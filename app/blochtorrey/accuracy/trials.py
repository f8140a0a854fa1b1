"""Silent solves of one problem on other grids, with snapshots only where the error is measured."""

import math
from dataclasses import dataclass, replace

import numpy as np

from blochtorrey.accuracy.difference import GridSolution
from blochtorrey.accuracy.norms import Norm, Roughness
from blochtorrey.discrete.grid import SetUps
from blochtorrey.discrete.growth import Growth
from blochtorrey.discrete.timeline import since_last_break
from blochtorrey.errors import NotConvergedError
from blochtorrey.model.discontinuities import has_kinks
from blochtorrey.model.problem import Problem
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime.clock import TIME_LIMIT, Deadline
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm, on_root
from blochtorrey.solver import driver
from blochtorrey.solver.low_rank.reduction import DEEPEST_DECAY
from blochtorrey.solver.solution import Record

_PREFIX = "blochtorrey_trial_"  # no user's monitor or solver option reaches these solves
_MOST_TIMES = 12
_FEW_STEPS = 4
_ACCURACY = 1e-8  # of a trial, relative to u at the times, if there is no tolerance
_NIL = 1e-12  # of the largest |u|
_NOISE_RTOL = 1e-12
_DEEP_DECAY, _DECAY_WINDOW = 1e-3, 16


@dataclass(frozen=True)
class Trial:
    sizes: Sizes
    space_mesh: str | None = None  # None is the problem's own
    time_mesh: str | None = None
    noise: float = 0.0  # a relative change of the initial state


def options_for_decay(decay: float, accuracy: float, loosest: float = 1e-6) -> dict[str, object]:
    """Solver options that reach a relative `accuracy` where u has fallen by the factor `decay`.

    A KSP's tolerance is relative to its whole window, so deep decay needs short ones.
    """
    if decay < _DEEP_DECAY and decay * accuracy < 1e-12:
        return {"ksp_rtol": 1e-12, "window": _DECAY_WINDOW, "time_basis": "levels"}
    of_basis = max(accuracy * min(decay / DEEPEST_DECAY, 1), 1e-11)
    return {
        "time_basis": "auto",
        "space_basis": "auto",
        "space_basis_rtol": 10.0 ** math.floor(math.log10(min(of_basis, 1000 * loosest))),
        "ksp_rtol": 10.0 ** math.floor(math.log10(min(max(decay * accuracy / 10, 1e-13), loosest))),
    }


class Trials:
    """Solves `problem` on trial grids, and caches the solutions. Every method is collective.

    Past the `deadline`, solves end with a NotConvergedError.
    """

    def __init__(self, problem: Problem, comm: Comm, deadline: Deadline) -> None:
        wanted = np.array([t for t in problem.times or [problem.t_final] if t > 0])
        chosen = np.unique(np.linspace(0, len(wanted) - 1, _MOST_TIMES).round().astype(int))
        self.times, self.has_every_time = wanted[chosen], len(chosen) == len(wanted)
        self.problem, self._comm = replace(problem, times=tuple(self.times), exact=None), comm
        self.deadline, self.growth = deadline, Growth()
        self.is_noise_local = False  # and so in proportion to u, where u is small
        self.is_nil = False  # whether u is as good as 0 at the probes, though not elsewhere
        self.set_ups: SetUps = {}
        self._solutions: dict[Trial, GridSolution | None] = {}
        self._reaches: dict[Trial, tuple[float, ...]] = {}
        self._has_kinks, self._norm = has_kinks(problem), Norm(problem)
        self._accuracy = problem.tolerance / 1000 if problem.tolerance else _ACCURACY
        self.decay = 1.0  # the size of u at those times, over the largest |u| at any

    def difference(self, a: Trial, b: Trial) -> float:
        """The relative difference between two trials' solutions, which are solved if need be."""
        first, second = self._solution(a), self._solution(b)
        return on_root(self._comm, lambda: self._norm.difference(first, second))  # type: ignore[arg-type]

    def at_probes(self, trial: Trial) -> np.ndarray:
        """A trial's values, indexed [t, probe]."""
        solution = self._solution(trial)
        return on_root(self._comm, lambda: self._norm.at_probes(solution))  # type: ignore[arg-type]

    def between_points(self, trial: Trial) -> float:
        """The relative error of interpolating a trial's solution to the probes."""
        solution = self._solution(trial)
        return on_root(self._comm, lambda: self._norm.between_points(solution))  # type: ignore[arg-type]

    def roughness(self, trial: Trial) -> Roughness:
        """That of a trial's solution."""
        solution = self._solution(trial)
        return on_root(self._comm, lambda: self._norm.roughness(solution))  # type: ignore[arg-type]

    def reach(self, trial: Trial) -> tuple[float, ...]:
        """For each axis, the points that the slowest diffusion crosses in the last few steps before
        one of the times, or in the reaction's own time. No layer of u is much thinner."""
        self._solution(trial)
        return self._reaches[trial]

    def take(self, trial: Trial, record: Record) -> None:
        """Caches the finished solve `record` as the solution of `trial`."""
        indices = np.abs(record.levels.times[:, None] - self.times).argmin(axis=0)
        u = record.levels.collect(indices, everywhere=False)
        axes, labels = record.mesh.axes, record.mesh.compartments
        self._solutions[trial] = (
            None if u is None else GridSolution(axes, u, self._has_kinks, labels)
        )
        self._reaches[trial], solution = _reach(record, self.times), self._solutions[trial]
        size = self._comm.bcast(None if solution is None else self._norm.size(solution))
        self.is_nil = self._comm.bcast(
            solution is not None and size < _NIL * np.nanmax(np.abs(solution.u), initial=0)
        )
        self.growth = record.growth
        self.is_noise_local = record.growth.rests_at_zero and all(
            a.beta == 2 for a in record.mesh.axes
        )
        self.decay = min(size / record.peak, 1.0) if record.peak else 1.0

    def _solution(self, trial: Trial) -> GridSolution | None:
        if trial not in self._solutions:
            options = options_for_decay(self.decay, self._accuracy)
            self.take(trial, self._solve(trial, options))
            if "window" in options_for_decay(self.decay, self._accuracy).keys() - options.keys():
                self.take(trial, self._solve(trial, options_for_decay(self.decay, self._accuracy)))
        return self._solutions[trial]

    def _solve(self, trial: Trial, options: dict[str, object]) -> Record:
        meshes = {"space_mesh": trial.space_mesh, "time_mesh": trial.time_mesh}
        changes = {key: name for key, name in meshes.items() if name is not None}
        problem = replace(self.problem, **changes) if changes else self.problem  # type: ignore[arg-type]
        options = {"pc_bilateral_basis": "auto", "window": "auto", **options}
        if trial.noise:  # what the usual tolerance leaves is noise too
            options["ksp_rtol"] = _NOISE_RTOL
        if (left := self.deadline.seconds_left()) <= 0:
            raise NotConvergedError("passed the time limit", TIME_LIMIT)
        if left < math.inf:
            options["time_limit"] = left
        with Options(_PREFIX).overridden(options):
            method = driver.plan(problem, trial.sizes, self._comm, _PREFIX)
            return driver.run(
                replace(method, is_trial=True, noise=trial.noise), self._comm, set_ups=self.set_ups
            )


def _reach(record: Record, times: np.ndarray) -> tuple[float, ...]:
    mesh, levels = record.mesh, record.mesh.timeline.main.levels.times
    steps = np.diff(levels)[np.minimum(np.searchsorted(levels, times), len(levels) - 1) - 1]
    span = np.minimum(_FEW_STEPS * steps, since_last_break(mesh.timeline, times)).min()
    span = min(span, record.growth.reaction_time)
    return tuple(
        float((kappa * span**record.problem.alpha) ** (1 / axis.beta) / axis.spacing)
        for kappa, axis in zip(record.least_kappa, mesh.axes, strict=True)
    )
