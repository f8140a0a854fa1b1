"""The route through a window with a reaction: a first guess, Newton's method, then the checks."""

import numpy as np

from blochtorrey.numerics.history import History
from blochtorrey.runtime.clock import Clock
from blochtorrey.solver.nonlinear.branch import Branch
from blochtorrey.solver.nonlinear.extrapolation import extrapolated_change
from blochtorrey.solver.nonlinear.guarded import GuardedNewton
from blochtorrey.solver.nonlinear.newton import PlainNewton, QuickNewton
from blochtorrey.solver.nonlinear.rough import rough_levels
from blochtorrey.solver.nonlinear.task import NonlinearWindow
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.plan.stage import Stage

_OFF_BRANCH = "DIVERGED_OFF_BRANCH"
_SHORT = 6.0  # a window's |∂r/∂u| t^α, up to which Newton's method copes with a poor guess


def solve_with_reaction(
    task: NonlinearWindow, history: History, branch: Branch, stage: Stage, clock: Clock
) -> tuple[np.ndarray, Outcome]:
    """u and a verdict. A single level that the plain method can't solve gets the guarded one."""
    is_one_level = task.system.levels == 1
    if not is_one_level or task.window.levels.start == 1:
        task.reaction.check_data(task.previous)
    is_linear, dropped = task.reaction.is_linear(task.previous), Outcome()
    if not is_linear and _is_short(task, history, stage):
        u, dropped = _quick(task, history, branch, stage, clock)
        if not dropped.failure:
            task.reaction.raise_errors()
            return u, dropped
        del u
        task.reaction.forget_errors()
        clock.check()
    u, outcome = _plain(task, is_linear, branch, stage, clock)
    _add_work(outcome, dropped)
    if outcome.failure and outcome.may_halve and is_one_level:
        clock.check()
        u, guarded = _guarded(task, branch, stage, clock)
        outcome = _add_work(guarded, outcome)
    task.reaction.raise_errors()
    if not outcome.failure:
        task.check_growth(u)
    return u, outcome


def _is_short(task: NonlinearWindow, history: History, stage: Stage) -> bool:
    """Beside a factorization the rough march costs nothing, and it may save one."""
    is_change = isinstance(task.offset, np.ndarray) and task.window.levels != history.levels
    if not is_change or stage.factorization is not None:
        return False
    slopes = task.reaction.slopes(slice(0, 1), task.previous)
    return bool(task.change_over(slice(0, task.system.levels), slopes)[-1] <= _SHORT)


def _quick(
    task: NonlinearWindow, history: History, branch: Branch, stage: Stage, clock: Clock
) -> tuple[np.ndarray, Outcome]:
    """From the levels before. Any doubt about the result counts as a failure."""
    guess = extrapolated_change(history, task.system.levels, task.layout)
    with QuickNewton(task, stage, clock) as newton:
        u, outcome = newton.solve(guess)
    u += task.offset
    if not outcome.failure and (not task.is_mild_at(u) or branch.is_left_by(task, u)):
        outcome.failure = "the reaction is too steep"
    return u, outcome


def _plain(
    task: NonlinearWindow, is_linear: bool, branch: Branch, stage: Stage, clock: Clock
) -> tuple[np.ndarray, Outcome]:
    off_branch = Outcome(_OFF_BRANCH, "the reaction is too steep", may_halve=True)
    if is_linear:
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
        return u, _add_work(off_branch, outcome)
    return u, outcome


def _guarded(
    task: NonlinearWindow, branch: Branch, stage: Stage, clock: Clock
) -> tuple[np.ndarray, Outcome]:
    with GuardedNewton(task, branch, stage, clock) as newton:
        return newton.solve()


def _add_work(outcome: Outcome, earlier: Outcome) -> Outcome:
    outcome.iterations += earlier.iterations
    outcome.newton_iterations += earlier.newton_iterations
    return outcome
