"""Solving one window of a stage: its system, its right-hand side, and the solver that suits."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, nullcontext

import numpy as np

from blochtorrey.discrete.equation import Equation, Window
from blochtorrey.discrete.low_rank_data import low_rank_right_hand_side, outflow
from blochtorrey.discrete.system import System
from blochtorrey.discrete.timeline import Steps
from blochtorrey.errors import NotConvergedError
from blochtorrey.numerics.expansion import Expansion
from blochtorrey.numerics.history import History
from blochtorrey.runtime.clock import Clock
from blochtorrey.solver.linear import FastL1, LinearSolver
from blochtorrey.solver.march import March, SolvedWindow
from blochtorrey.solver.mass_balance import means_of
from blochtorrey.solver.nonlinear.branch import Branch
from blochtorrey.solver.nonlinear.solve import solve_with_reaction
from blochtorrey.solver.nonlinear.window import NonlinearWindow
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.plan.stage import Stage

Timer = Callable[[str], AbstractContextManager[None]]


def untimed(name: str) -> AbstractContextManager[None]:
    """A `Timer` that times nothing."""
    return nullcontext()


class WindowSolver:
    """Solves the windows of `steps` as `stage` says, within a `with` block. Collective.

    It keeps a linear solver, and any factors, for as long as the windows' matrix is the same.
    `timer` times the two halves of the work, "setup" and "solve".
    """

    def __init__(
        self,
        equation: Equation,
        steps: Steps,
        stage: Stage,
        clock: Clock,
        timer: Timer = untimed,
    ) -> None:
        self._equation, self._steps, self._stage = equation, steps, stage
        self._clock, self._timer, self._branch = clock, timer, Branch(equation)
        self._cleanup = ExitStack()
        self._latest: tuple[Window, System] | None = None
        self._linear: LinearSolver | FastL1 | None = None

    def __enter__(self) -> "WindowSolver":
        return self

    def __exit__(self, *exception: object) -> None:
        self._release()
        self._equation.release()

    def solve(self, levels: range, history: History) -> tuple[np.ndarray, Outcome]:
        """u at the `levels` that follow `history`, and the verdict."""
        equation, window = self._equation, Window(self._steps, levels)
        previous = history.level(levels.start - 1).reshape(1, *equation.layout.shape)
        with self._timer("setup"):
            system, offset = self._system(window), self._offset(window, history)
            if not equation.data.reactions and self._linear is None:
                self._linear = self._linear_solver(system)
            rhs, means = self._right_hand_side(window, system, history, offset)
        with self._timer("solve"):
            if self._linear is not None:
                values, outcome = self._linear.solve(rhs, means)
                if offset is not None:
                    values += offset
            else:
                assert isinstance(rhs, np.ndarray)
                nonlinear = NonlinearWindow(equation, window, system, rhs, previous, offset)
                values, outcome = solve_with_reaction(
                    nonlinear, history, self._branch, self._stage, self._clock
                )
        if outcome.failure:
            self._clock.check()
            if levels != history.levels:
                outcome.failure = f"at t = {window.instants.times[0]:.4g}, {outcome.failure}"
        return values, outcome

    def _right_hand_side(
        self, window: Window, system: System, history: History, offset: np.ndarray | None
    ) -> tuple[np.ndarray | Expansion, np.ndarray | None]:
        """The right-hand side for the unknown u − `offset`, and the means of that one's levels."""
        equation, is_linear = self._equation, self._linear is not None
        rhs: np.ndarray | Expansion | None = None
        if is_linear and window.levels == history.levels:
            rhs = low_rank_right_hand_side(equation, self._steps, history, offset is not None)
        if rhs is None:
            rhs = equation.right_hand_side(window, system, history, offset)
        means = means_of(system, rhs) if is_linear else None
        if offset is not None and isinstance(rhs, Expansion):
            rhs = rhs.plus(-np.ones(len(rhs)), outflow(system.space, offset))
        elif offset is not None and isinstance(rhs, np.ndarray):
            system.space.add_product(slice(None), -offset, rhs)
        return rhs, means

    def _offset(self, window: Window, history: History) -> np.ndarray | None:
        """The unknown is u less this level; the paper's own systems have none.

        A solver's error is then a share of the change over its window, and does not add up over
        many windows. On graded levels, whose first rows are many orders larger than the last, the
        right-hand sides of those rows are then small, so one tolerance serves all levels.
        """
        is_whole = window.levels == history.levels
        if self._steps.weights.is_uniform and (is_whole or self._stage.solver == "fast_l1"):
            return None
        level = history.level(0 if is_whole else window.levels.start - 1)
        return level.reshape(1, *self._equation.layout.shape)

    def _system(self, window: Window) -> System:
        is_static = not self._equation.space_varies_in_time
        if not (self._latest and is_static and window.has_time_matrix_of(self._latest[0])):
            self._release()
            self._latest = window, self._equation.system(window, self._stage.use_fft)
        return self._latest[1]

    def _linear_solver(self, system: System) -> LinearSolver | FastL1:
        solver = LinearSolver(system, self._stage, self._clock, self._cleanup)
        is_toeplitz = self._stage.in_medium(system.medium).reuses_first_column
        return FastL1(system, solver) if is_toeplitz else solver

    def _release(self) -> None:
        self._cleanup.close()
        if self._latest is not None and self._equation.space_varies_in_time:
            self._latest[1].space.release()
        self._latest = self._linear = None


def first_level(march: March, windows: Iterator[SolvedWindow]) -> np.ndarray:
    """Level 1, where the `march` through the L1 steps ends."""
    for solved in windows:
        level = solved.values[-1:].copy()
        del solved  # or it would add to the next window's peak
    if march.outcome.failure:
        message = f"in the first level's solve (-start_* options), {march.outcome.failure}"
        raise NotConvergedError(message, march.outcome.reason)
    return level
