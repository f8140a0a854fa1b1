"""The route through a window with a reaction: a rough march, Newton's method, then the checks."""

import numpy as np

from blochtorrey.runtime.clock import Clock
from blochtorrey.solver.nonlinear.branch import Branch
from blochtorrey.solver.nonlinear.guarded import GuardedNewton
from blochtorrey.solver.nonlinear.newton import PlainNewton
from blochtorrey.solver.nonlinear.rough import rough_levels
from blochtorrey.solver.nonlinear.task import NonlinearWindow
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.stage import Stage

_OFF_BRANCH = "DIVERGED_OFF_BRANCH"


def solve_with_reaction(
    task: NonlinearWindow, branch: Branch, stage: Stage, clock: Clock
) -> tuple[np.ndarray, Outcome]:
    """u and a verdict. A single level that the plain method can't solve gets the guarded one."""
    is_one_level = task.system.levels == 1
    if not is_one_level or task.window.levels.start == 1:
        task.reaction.check_data(task.previous)
    u, outcome = _plain(task, branch, stage, clock)
    if outcome.failure and outcome.may_halve and is_one_level:
        clock.check()
        u, guarded = _guarded(task, branch, stage, clock)
        guarded.iterations += outcome.iterations
        guarded.newton_iterations += outcome.newton_iterations
        outcome = guarded
    task.reaction.raise_errors()
    if not outcome.failure:
        task.check_growth(u)
    return u, outcome


def _plain(
    task: NonlinearWindow, branch: Branch, stage: Stage, clock: Clock
) -> tuple[np.ndarray, Outcome]:
    off_branch = Outcome(_OFF_BRANCH, "the reaction is too steep", may_halve=True)
    if task.reaction.is_linear(task.previous):
        task.check_growth(task.previous)
        guess = np.zeros(task.system.shape)
    else:
        rough = rough_levels(task, clock)
        if not (rough.is_usable or rough.blow_up) or branch.is_left_by(task, rough.u):
            return task.rhs, off_branch
        if rough.blow_up is not None:
            raise rough.blow_up
        guess = rough.u
        guess -= task.offset
    with PlainNewton(task, stage, clock) as newton:
        u, outcome = newton.solve(guess)
    u += task.offset
    if not outcome.failure and branch.is_left_by(task, u):
        off_branch.iterations = outcome.iterations
        off_branch.newton_iterations = outcome.newton_iterations
        return u, off_branch
    return u, outcome


def _guarded(
    task: NonlinearWindow, branch: Branch, stage: Stage, clock: Clock
) -> tuple[np.ndarray, Outcome]:
    with GuardedNewton(task, branch, stage, clock) as newton:
        return newton.solve()
