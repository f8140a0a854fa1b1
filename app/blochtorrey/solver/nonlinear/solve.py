"""The route through a window with a reaction: a first guess, Newton's method, then the checks."""

import numpy as np

from blochtorrey.numerics.history import History
from blochtorrey.runtime.clock import Clock
from blochtorrey.solver.nonlinear.branch import Branch
from blochtorrey.solver.nonlinear.guarded import solve_guarded
from blochtorrey.solver.nonlinear.newton import solve_by_newton
from blochtorrey.solver.nonlinear.predictor import extrapolated_change, predict
from blochtorrey.solver.nonlinear.window import NonlinearWindow
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.plan.stage import Stage

_OFF_BRANCH = "DIVERGED_OFF_BRANCH"
_SHORT = 6.0  # a window's |∂r/∂u| t^α, up to which Newton's method copes with a poor guess


def solve_with_reaction(
    window: NonlinearWindow, history: History, branch: Branch, stage: Stage, clock: Clock
) -> tuple[np.ndarray, Outcome]:
    """u and a verdict. A single level that Newton's method can't solve gets the guarded kind."""
    is_one_level = window.system.levels == 1
    if not is_one_level or window.levels.start == 1:
        window.reaction.check_data(window.previous)
    is_linear, dropped = window.reaction.is_linear(window.previous), Outcome()
    if not is_linear and _is_short(window, history, stage):
        u, dropped = _from_extrapolation(window, history, branch, stage, clock)
        if not dropped.failure:
            window.reaction.raise_errors()
            return u, dropped
        del u
        window.reaction.forget_errors()
        clock.check()
    u, outcome = _from_prediction(window, is_linear, branch, stage, clock)
    _add_work(outcome, dropped)
    if outcome.failure and outcome.may_halve and is_one_level:
        clock.check()
        u, guarded = solve_guarded(window, branch, stage, clock)
        outcome = _add_work(guarded, outcome)
    window.reaction.raise_errors()
    if not outcome.failure:
        window.check_growth(u)
    return u, outcome


def _is_short(window: NonlinearWindow, history: History, stage: Stage) -> bool:
    """Whether extrapolation is a good enough guess.

    Beside a factorization the predictor's march costs nothing, and it may save one.
    """
    is_change = isinstance(window.offset, np.ndarray) and window.levels != history.levels
    if not is_change or stage.factorization is not None:
        return False
    slopes = window.reaction.slopes(slice(0, 1), window.previous)
    return bool(window.change_over(slice(0, window.system.levels), slopes)[-1] <= _SHORT)


def _from_extrapolation(
    window: NonlinearWindow, history: History, branch: Branch, stage: Stage, clock: Clock
) -> tuple[np.ndarray, Outcome]:
    """The quick attempt on a short window. Any doubt about the result counts as a failure."""
    guess = extrapolated_change(history, window.system.levels, window.layout)
    u, outcome = solve_by_newton(window, guess, stage, clock, is_short=True)
    if not outcome.failure and (not window.has_one_root_near(u) or branch.is_left_by(window, u)):
        outcome.failure = "the reaction is too steep"
    return u, outcome


def _from_prediction(
    window: NonlinearWindow, is_linear: bool, branch: Branch, stage: Stage, clock: Clock
) -> tuple[np.ndarray, Outcome]:
    off_branch = Outcome(_OFF_BRANCH, "the reaction is too steep", may_halve=True)
    if is_linear:
        window.check_growth(window.previous)
        guess = np.zeros(window.system.shape)
    elif window.is_damped_at_surfaces():  # the predictor would slow all cells by a few's slope
        guess = np.repeat(window.previous - window.offset, window.system.levels, axis=0)
    else:
        predicted = predict(window, stage.prefix, clock)
        if not (predicted.is_usable or predicted.blow_up) or branch.is_left_by(window, predicted.u):
            return window.rhs, off_branch
        if predicted.blow_up is not None:
            raise predicted.blow_up
        guess = predicted.u
        guess -= window.offset
    u, outcome = solve_by_newton(window, guess, stage, clock, is_short=False)
    if not outcome.failure and branch.is_left_by(window, u):
        return u, _add_work(off_branch, outcome)
    return u, outcome


def _add_work(outcome: Outcome, earlier: Outcome) -> Outcome:
    outcome.iterations += earlier.iterations
    outcome.newton_iterations += earlier.newton_iterations
    return outcome
