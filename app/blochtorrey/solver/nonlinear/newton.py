"""Newton's method on all of a window's levels at once."""

import math
from contextlib import ExitStack

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.petsc import PETSc
from blochtorrey.solver.nonlinear.fixed_point import swept
from blochtorrey.solver.nonlinear.snes import Snes
from blochtorrey.solver.nonlinear.window import NonlinearWindow
from blochtorrey.solver.outcome import FALSE_CONVERGENCE, SLACK, Outcome
from blochtorrey.solver.plan.stage import Stage

_FOR_SHORT = {"snes_linesearch_type": "basic", "snes_max_it": 8, "ksp_max_it": 50}
_LOOSEST_STEP = 0.01
_MOST_GROWTH, _MOST_ROUND_OFF = 1e4, 1e-7  # both beside a window's data


def solve_by_newton(
    window: NonlinearWindow, guess: np.ndarray, stage: Stage, clock: Clock, is_short: bool
) -> tuple[np.ndarray, Outcome]:
    """u and a verdict, from a `guess` at u − offset, whose memory it takes over. Collective.

    If the window `is_short`, its unknown is the change of u over it, and the method gives up early.
    As for a linear problem, the tolerance is then a share of the residual of no change at all, and
    doesn't tighten as the guess gets better.
    """
    unchanged_norm = window.unchanged_residual() if is_short else math.nan
    if stage.has_exact_modes and not stage.is_tuned and math.isfinite(unchanged_norm):
        guess = swept(window, guess, stage.bases, stage.rtol / SLACK * unchanged_norm)
    with ExitStack() as cleanup:
        snes = Snes(window, stage, clock, cleanup, _FOR_SHORT if is_short else {})
        u, outcome = _Newton(window, snes, stage, unchanged_norm).solve(guess)
    u += window.offset
    return u, outcome


class _Newton:
    """Sets the tolerances of `snes` and of its KSP from step to step."""

    def __init__(
        self, window: NonlinearWindow, snes: Snes, stage: Stage, unchanged_norm: float
    ) -> None:
        self._window, self._snes, self._given = window, snes, stage.given
        self._unchanged_norm = unchanged_norm  # NaN unless the window is short
        self._enough = 0.0  # a residual at which to stop, if that is above round-off
        self._first_norm = self._floor = 0.0
        is_asked = not stage.given.keys().isdisjoint(("snes_rtol", "snes_atol"))
        if math.isfinite(self._unchanged_norm) and not is_asked:
            share = stage.rtol / SLACK  # a growth term multiplies what each window leaves
            snes.petsc.setTolerances(rtol=share)
            self._enough = share * self._unchanged_norm

    def solve(self, guess: np.ndarray) -> tuple[np.ndarray, Outcome]:
        snes, levels = self._snes, self._window.levels
        snes.begin(guess, self._window.residual, self._before_step)
        self._first_norm = norm = snes.residual_norm()
        if norm < self._enough:  # SNES will take no step
            snes.petsc.setTolerances(atol=self._enough)
        else:
            self._linearise(snes.iterate)
        is_first = len(levels) > 1 and levels.start == self._window.steps.unknown.start
        if norm < 1e-140 and snes.has_residual() and is_first:
            raise InputError("the data are too small for Newton's norms; change the unit of u")
        if math.isfinite(norm):
            snes.solve()
            norm = snes.residual_norm() if snes.petsc.getIterationNumber() else norm
            if not norm <= SLACK * max(snes.petsc.rtol * self._first_norm, self._enough):
                self._linearise(snes.iterate)  # round-off may account for it
        outcome, w = snes.judge(self._first_norm, norm, self._floor), snes.result()
        if not outcome.failure and self._is_swamped(w, norm):
            outcome.reason, outcome.may_halve = FALSE_CONVERGENCE, True
            outcome.failure = "u grows by so many orders in one window that round-off swamps it"
        return w, outcome

    def _linearise(self, w: np.ndarray) -> None:
        """The guess may be so good, or u so large, that round-off allows no relative gain."""
        self._floor = self._snes.round_off(self._window.jacobian(w, self._snes.slope.values))
        if "snes_atol" not in self._given:
            self._snes.petsc.setTolerances(atol=max(self._floor, self._enough))

    def _before_step(self, w: np.ndarray) -> None:
        snes, ksp = self._snes.petsc, self._snes.ksp
        if snes.getIterationNumber() > 0:  # `solve` has linearised at the guess
            self._linearise(w)
        # A linear solve need not go far beyond the residual at which Newton's method stops.
        is_true_norm = ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED
        if is_true_norm and "ksp_atol" not in self._given:
            target = max(snes.rtol * self._first_norm, snes.atol)
            # A stall can raise the target above the residual, and a line search fails on no step.
            is_ahead = target < snes.getFunctionNorm()
            ksp.setTolerances(atol=target / SLACK if is_ahead else 0.0)
        # A step leaves about the square of the error, however well its system is solved.
        if self._unchanged_norm > 0 and "ksp_rtol" not in self._given:
            error = snes.getFunctionNorm() / self._unchanged_norm
            ksp.setTolerances(rtol=min(_LOOSEST_STEP, _LOOSEST_STEP * error))

    def _is_swamped(self, w: np.ndarray, norm: float) -> bool:
        """Whether the round-off of a window's large last levels hides errors in its first."""
        window, size = self._window, self._window.layout.norm
        if len(w) == 1 or norm <= SLACK * self._snes.petsc.rtol * self._first_norm:
            return False
        weights = window.own_weights(slice(len(w) - 1, None))
        data = size(weights * window.previous) + size(window.rhs) + self._first_norm
        return norm > _MOST_ROUND_OFF * data and size(weights * w[-1]) > _MOST_GROWTH * data
