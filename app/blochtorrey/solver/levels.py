"""Solving for the unknown levels of one formula, by whichever route the settings name."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import Any

import numpy as np

from blochtorrey.solver.clock import Clock
from blochtorrey.solver.grid import Grid, Steps
from blochtorrey.solver.linear import LinearSolver
from blochtorrey.solver.newton import solve_with_reaction
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.right_hand_side import right_hand_side
from blochtorrey.solver.settings import Settings
from blochtorrey.solver.stepping import fast_l1_start, step_through
from blochtorrey.solver.system import System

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
            if solver is not None:
                solution, outcome = solver.solve(rhs)
            else:
                route = step_through if settings.solver == "stepping" else _newton_or_stepping
                solution, outcome = route(system, settings, clock, rhs, previous, offset)
    if outcome.failure:
        clock.check()
    if offset is not None:
        solution += offset
    return solution, outcome


def _newton_or_stepping(
    system: System, settings: Settings, *rest: Any
) -> tuple[np.ndarray, Outcome]:
    """Over many growth times the Jacobian of all levels can be too ill-conditioned to solve,
    while that of each level is not. A user who sets the method or its limits gets no rescue."""
    solution, failed = solve_with_reaction(system, settings, *rest)
    is_tuned = not settings.options.given().keys().isdisjoint(_TUNING)
    if not failed.failure or is_tuned or len(system.levels) == 1:
        return solution, failed
    solution, outcome = step_through(system, settings, *rest)
    outcome.iterations += failed.iterations
    outcome.newton_iterations += failed.newton_iterations
    outcome.note = (
        f"Newton's method on all levels at once ended with {failed.reason}, so they were solved "
        "one by one; a larger nt or a smaller t_final avoids that"
    )
    return solution, outcome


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
