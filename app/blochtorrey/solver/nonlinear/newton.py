"""Newton's method on all of a window's levels at once."""

import math

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.runtime.petsc import SNES, PETSc, Vec
from blochtorrey.solver.nonlinear.snes import Newton
from blochtorrey.solver.outcome import FALSE_CONVERGENCE, SLACK, Outcome

_LOOSEST_STEP = 0.01
_MOST_GROWTH, _MOST_ROUND_OFF = 1e4, 1e-7  # both beside a window's data


class PlainNewton(Newton):
    _enough = 0.0  # a residual at which to stop, if that is above round-off
    _evaluated: tuple[Vec, Vec] | None = None  # the guess and its residual, until SNES asks for it

    def solve(self, guess: np.ndarray) -> tuple[np.ndarray, Outcome]:
        """From a guess at w = u − offset, whose memory it takes over, to w itself."""
        x, residual = self._prepare(guess)
        self._linearise(self._frame.read(self._entries))
        self._function(self._snes, x, residual)
        first_norm = residual.norm()
        is_lost = first_norm < 1e-140 and self._layout.largest(residual.array_r) > 0
        window = self._task.window
        if is_lost and len(window.levels) > 1 and window.levels.start == window.steps.unknown.start:
            raise InputError("the data are too small for Newton's norms; change the unit of u")
        if math.isfinite(first_norm):
            self._evaluated, self._first_norm = (x, residual), first_norm
            self._iterate(x)
            self._evaluated = None
            self._function(self._snes, x, residual)
            if not residual.norm() <= SLACK * max(self._snes.rtol * first_norm, self._enough):
                self._linearise(self._frame.read(self._entries))  # round-off may account for it
        outcome = self._judge(first_norm, residual.norm(), self._floor)
        w = self._frame.leave(self._entries)
        if not outcome.failure and self._is_swamped(w, first_norm, outcome.residual_norm):
            outcome.reason, outcome.may_halve = FALSE_CONVERGENCE, True
            outcome.failure = "u grows by so many orders in one window that round-off swamps it"
        return w, outcome

    def _is_swamped(self, w: np.ndarray, first_norm: float, norm: float) -> bool:
        """Whether the round-off of a window's large last levels hides errors in its first."""
        task, size = self._task, self._layout.norm
        if task.system.levels == 1 or norm <= SLACK * self._snes.rtol * first_norm:
            return False
        weights = task.own_weights(slice(task.system.levels - 1, None))
        data = size(weights * task.previous) + size(task.rhs) + first_norm
        return norm > _MOST_ROUND_OFF * data and size(weights * w[-1]) > _MOST_GROWTH * data

    def _function(self, snes: SNES, x: Vec, f: Vec) -> None:
        evaluated, self._evaluated = self._evaluated, None
        if evaluated != (x, f):
            super()._function(snes, x, f)

    def _before_step(self, w: np.ndarray) -> None:
        """A linear solve need not go far beyond the residual at which Newton's method stops."""
        snes, ksp = self._snes, self._ksp
        if snes.getIterationNumber() > 0:  # `solve` has linearised at the guess
            self._linearise(w)
        is_true_norm = ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED
        if is_true_norm and "ksp_atol" not in self._stage.given:
            target = max(snes.rtol * self._first_norm, snes.atol)
            # A stall can raise the target above the residual, and a line search fails on no step.
            is_ahead = target < snes.getFunctionNorm()
            ksp.setTolerances(atol=target / SLACK if is_ahead else 0.0)

    def _residual(self, w: np.ndarray, out: np.ndarray) -> None:
        task = self._task
        task.system.multiply(w, out)
        for chunk in task.system.chunks():
            out[chunk] -= task.rhs[chunk] + task.reaction.values(chunk, w[chunk] + task.offset)

    def _linearise(self, w: np.ndarray) -> None:
        """Also finds the residual's round-off: the guess may be so good, or the solution so large,
        that no relative gain is possible."""
        task, diffusion = self._task, sum(self._task.system.kappa.means)
        squares = np.zeros(2)
        with np.errstate(all="ignore"):
            for chunk in task.system.chunks():
                u = w[chunk] + task.offset
                slopes = task.reaction.slopes(chunk, u)
                np.negative(slopes, out=self._diagonal.values[chunk])
                of_w = task.own_weights(chunk) * w[chunk]
                of_u = (np.fmax(np.abs(slopes), 0) + diffusion) * u
                squares += np.vdot(of_w, of_w), np.vdot(of_u, of_u)
        self._floor = self._round_off(float(np.sqrt(self._layout.reduce(squares)).sum()))
        if "snes_atol" not in self._stage.given:
            self._snes.setTolerances(atol=max(self._floor, self._enough))


class QuickNewton(PlainNewton):
    """For a short window, whose unknown is the change of u over it. It gives up early.

    As for a linear problem, the tolerance is a share of the residual of no change at all, and
    doesn't tighten as the guess gets better.
    """

    def _default_options(self) -> dict[str, object]:
        return {"snes_linesearch_type": "basic", "snes_max_it": 8, "ksp_max_it": 50}

    def solve(self, guess: np.ndarray) -> tuple[np.ndarray, Outcome]:
        task, squares = self._task, 0.0
        for chunk in task.system.chunks():
            unchanged = np.broadcast_to(task.previous, task.rhs[chunk].shape)
            residual = task.rhs[chunk] + task.reaction.values(chunk, unchanged)
            squares += float(np.vdot(residual, residual))
        self._unchanged_norm = math.sqrt(self._layout.reduce(squares))
        is_asked = not self._stage.given.keys().isdisjoint(("snes_rtol", "snes_atol"))
        if math.isfinite(self._unchanged_norm) and not is_asked:
            share = self._stage.rtol / SLACK  # a growth term multiplies what each window leaves
            self._snes.setTolerances(rtol=share)
            self._enough = share * self._unchanged_norm
        return super().solve(guess)

    def _before_step(self, w: np.ndarray) -> None:
        """A step leaves about the square of the error, however well its system is solved."""
        super()._before_step(w)
        if "ksp_rtol" not in self._stage.given and self._unchanged_norm > 0:
            error = self._snes.getFunctionNorm() / self._unchanged_norm
            self._ksp.setTolerances(rtol=min(_LOOSEST_STEP, _LOOSEST_STEP * error))
