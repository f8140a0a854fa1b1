"""One level after another: the paper's BFSM, and its fast L1 start."""

import math
from contextlib import ExitStack

import numpy as np

from blochtorrey.discrete.grid import Grid, Steps
from blochtorrey.discrete.right_hand_side import right_hand_side
from blochtorrey.discrete.system import System
from blochtorrey.numerics.fast_l1 import FastL1History
from blochtorrey.numerics.toeplitz import GohbergSemencul
from blochtorrey.runtime.clock import Clock
from blochtorrey.solver.linear import LinearSolver
from blochtorrey.solver.newton import solve_with_reaction
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.settings import Settings


class _LevelSolver:
    """Solves one level at a time, and keeps its set-up for as long as the matrix is the same."""

    def __init__(
        self, grid: Grid, steps: Steps, settings: Settings, clock: Clock, offset: np.ndarray | None
    ) -> None:
        self._grid, self._steps, self._settings = grid, steps, settings
        self._clock, self._offset = clock, offset
        self.cleanup = ExitStack()
        self._solver: LinearSolver | None = None
        self._diagonal = math.nan
        self.outcomes: list[Outcome] = []

    def system(self, level: int) -> System:
        return System(self._grid, self._steps, range(level, level + 1), self._settings.use_fft)

    def solve(self, system: System, rhs: np.ndarray, previous: np.ndarray) -> np.ndarray:
        self._clock.check()
        if self._grid.terms.reaction is None:
            solution, outcome = self._linear(system).solve(rhs.copy())
        else:
            solution, outcome = solve_with_reaction(
                system, self._settings, self._clock, rhs, previous, self._offset
            )
        if outcome.failure:
            outcome.failure = f"at t = {self._steps.times[system.levels[0]]:.4g}, {outcome.failure}"
        self.outcomes.append(outcome)
        return solution

    def _linear(self, system: System) -> LinearSolver:
        is_static = not self._grid.terms.kappa_varies_in_time
        if self._solver is None or not is_static or system.time.diagonal[0] != self._diagonal:
            self.cleanup.close()
            self._diagonal = system.time.diagonal[0]
            self._solver = LinearSolver(system, self._settings, self._clock, self.cleanup)
        return self._solver


def step_through(
    system: System,
    settings: Settings,
    clock: Clock,
    rhs: np.ndarray,
    previous: np.ndarray,
    offset: np.ndarray | None,
) -> tuple[np.ndarray, Outcome]:
    """Overwrites `rhs` with the solution. The outcome counts the iterations of all levels."""
    rhs_norm = system.layout.norm(rhs)
    levels = _LevelSolver(system.grid, system.steps, settings, clock, offset)
    with levels.cleanup:
        for j in system.time.march(system.by_level(rhs)):
            level = rhs[j : j + 1]
            level[...] = levels.solve(levels.system(system.levels[j]), level, previous)
            previous = level
            if levels.outcomes[-1].failure:
                break
    outcome = levels.outcomes[-1]
    outcome.iterations = sum(each.iterations for each in levels.outcomes)
    outcome.newton_iterations = sum(each.newton_iterations for each in levels.outcomes)
    outcome.residual_norm = math.hypot(*(each.residual_norm for each in levels.outcomes))
    outcome.rhs_norm, outcome.history = rhs_norm, []
    return rhs, outcome


def fast_l1_start(
    grid: Grid, settings: Settings, clock: Clock, initial: np.ndarray
) -> tuple[np.ndarray, Outcome]:
    """The first level. The outcome counts the iterations of the hardest single solve."""
    steps = grid.start
    history = FastL1History(
        grid.problem.alpha, steps.times[1], len(steps.unknown), grid.scale, initial
    )
    levels = _LevelSolver(grid, steps, settings, clock, None)
    level = initial
    with levels.cleanup:
        inverse = _toeplitz_inverse(grid, levels)
        for number in steps.unknown:
            if levels.outcomes and levels.outcomes[-1].failure:
                break
            system = levels.system(number)
            rhs = right_hand_side(system, None) - history.known().reshape(system.shape)
            if inverse is None:
                level = levels.solve(system, rhs, level)
            else:
                level = np.empty_like(rhs)
                grid.layout.along(0, inverse, rhs, level)
            history.record(level)
    outcome = levels.outcomes[-1]
    outcome.iterations = max(each.iterations for each in levels.outcomes)
    return level, outcome


def _toeplitz_inverse(grid: Grid, levels: _LevelSolver) -> GohbergSemencul | None:
    """Where every step has the same Toeplitz matrix, one solve gives its whole inverse."""
    terms = grid.terms
    if len(grid.axes) > 1 or terms.kappa_varies or terms.reaction is not None:
        return None
    unit = grid.on_axis(0, np.eye(1, grid.layout.points[0])[0])[None]
    column = np.empty((1, *grid.layout.points))
    grid.layout.collect(levels.solve(levels.system(1), unit, unit), column, everywhere=True)
    return None if levels.outcomes[-1].failure else GohbergSemencul(column[0])
