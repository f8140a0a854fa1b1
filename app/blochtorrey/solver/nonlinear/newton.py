"""Newton's method on all of a window's levels at once."""

import math

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.solver.nonlinear.snes import Newton
from blochtorrey.solver.outcome import Outcome


class PlainNewton(Newton):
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
            self._iterate(x)
            self._function(self._snes, x, residual)
            self._linearise(self._frame.read(self._entries))
        outcome = self._judge(first_norm, residual.norm(), self._floor)
        return self._frame.leave(self._entries), outcome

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
                of_u = (np.abs(np.nan_to_num(slopes)) + diffusion) * u
                squares += np.vdot(of_w, of_w), np.vdot(of_u, of_u)
        self._floor = self._round_off(float(np.sqrt(self._layout.reduce(squares)).sum()))
        if "snes_atol" not in self._stage.given:
            self._snes.setTolerances(atol=self._floor)
