"""Solving for the unknown levels of one formula, by whichever route the settings name."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext

import numpy as np

from blochtorrey.discrete.grid import Grid, Steps
from blochtorrey.discrete.right_hand_side import right_hand_side
from blochtorrey.discrete.system import System
from blochtorrey.runtime.clock import Clock
from blochtorrey.solver.linear import LinearSolver
from blochtorrey.solver.newton import solve_with_reaction
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.settings import Settings
from blochtorrey.solver.stepping import fast_l1_start, step_through

_TUNING = ("snes_type", "snes_max_it", "snes_max_funcs", "ksp_max_it")


def solve_levels(
    grid: Grid,
    steps: Steps,
    known: np.ndarray,
    settings: Settings,
    clock: Clock,
    stage: Callable[[str], AbstractContextManager[None]],
) -> tuple[np.ndarray, Outcome]:
    """The levels of `steps` that follow those `known`; `stage` times the two halves of the work."""
    # On graded levels the first rows are many orders larger than the last. With u − u⁰ as the
    # unknown their right-hand sides are not, so one tolerance serves all levels.
    offset = known[:1] if grid.is_graded else None
    previous = known[-1:] if offset is None else known[-1:] - offset
    with ExitStack() as cleanup:
        with stage("setup"):
            use_fft = settings.use_fft and settings.solver == "all_at_once"
            system = System(grid, steps, steps.unknown, use_fft)
            solver = None
            if settings.solver == "all_at_once" and grid.terms.reaction is None:
                solver = LinearSolver(system, settings, clock, cleanup)
            rhs = right_hand_side(system, known, offset)
            if solver is not None:
                solver.factorize()
        with stage("solve"):
            arguments = (system, settings, clock, rhs, previous, offset)
            may_retry = _may_retry(system, settings)
            if settings.solver == "stepping":
                solution, outcome = step_through(*arguments)
            elif solver is None:
                solution, outcome = solve_with_reaction(*arguments)
            else:
                solution, outcome = solver.solve(rhs.copy() if may_retry else rhs)
            if outcome.failure and may_retry:
                cleanup.close()
                solution, retried = step_through(*arguments)
                outcome = retried.after(outcome)
    if outcome.failure:
        clock.check()
    if offset is not None:
        solution += offset
    return solution, outcome


def _may_retry(system: System, settings: Settings) -> bool:
    """With a reaction or a high contrast in κ, all levels together can be too ill-conditioned to
    solve while each alone is not. A user who sets the method or its limits gets just that."""
    is_hard = system.grid.terms.reaction is not None or system.diffusivity.has_high_contrast
    is_tuned = not settings.options.given().keys().isdisjoint(_TUNING)
    return is_hard and not is_tuned and settings.solver == "all_at_once" and len(system.levels) > 1


def first_level(
    grid: Grid, initial: np.ndarray, settings: Settings, clock: Clock
) -> tuple[np.ndarray, Outcome]:
    if settings.solver == "fast_l1":
        levels, outcome = fast_l1_start(grid, settings, clock, initial)
    else:
        levels, outcome = solve_levels(
            grid, grid.start, initial, settings, clock, lambda name: nullcontext()
        )
    if outcome.failure:
        outcome.failure = f"in the first level's solve (-start_* options), {outcome.failure}"
    return levels[-1:].copy(), outcome
