"""PETSc's SNES on one window, with the window's matrix plus a diagonal as its Jacobian."""

import math
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack

import numpy as np

from blochtorrey.discrete.terms.diagonal import ReactionSlope
from blochtorrey.discrete.terms.term import FIRST_LEVEL
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import SNES, Mat, PETSc, Vec, petsc_errors_as_input
from blochtorrey.solver.ksp import Monitor, configure, reason_name
from blochtorrey.solver.nonlinear.window import NonlinearWindow
from blochtorrey.solver.outcome import FALSE_CONVERGENCE, ROUND_OFF, SLACK, Outcome
from blochtorrey.solver.plan.stage import Stage


class Snes:
    """A SNES and its KSP for `window`, which last until `cleanup` closes. Collective throughout.

    `defaults` are options that yield to the user's. `slope` is the Jacobian's diagonal term, which
    `is_stiff` if it may span many orders.
    """

    def __init__(
        self,
        window: NonlinearWindow,
        stage: Stage,
        clock: Clock,
        cleanup: ExitStack,
        defaults: Mapping[str, object],
        is_stiff: bool = False,
    ) -> None:
        self._window, self._layout, self._cleanup = window, window.layout, cleanup
        self.slope = ReactionSlope(window.system.grid, window.system.levels, is_stiff)
        jacobian = window.system.plus(self.slope)
        self._stage = stage = stage.in_medium(jacobian.medium)
        self._rhs_norm, self._hidden_terms, self._last_norm = (
            window.layout.norm(window.rhs),
            0.0,
            math.inf,
        )
        self._is_evaluated = False

        self.petsc = snes = PETSc.SNES().create(self._layout.comm)
        cleanup.callback(snes.destroy)
        snes.setOptionsPrefix(stage.prefix or None)
        snes.setTolerances(rtol=SLACK * stage.rtol, stol=0.0, max_it=25)
        self.ksp = snes.getKSP()
        cleanup.callback(self.ksp.destroy)
        cleanup.enter_context(Options(stage.prefix).defaults(defaults))
        self._frame, self._matrix = configure(
            self.ksp, jacobian, stage, clock, cleanup, snes.setFromOptions
        )
        self._monitor = Monitor(self.ksp, self._layout, clock)

    def begin(
        self,
        guess: np.ndarray,
        residual: Callable[[np.ndarray, np.ndarray], None],
        linearise: Callable[[np.ndarray], None],
    ) -> None:
        """Starts from `guess`, whose memory it takes over.

        `residual(w, out)` gives the equations, and `linearise(w)` sets `slope` before each step.
        """
        frame, self._residual, self._linearise = self._frame, residual, linearise
        self._entries = frame.enter(guess)
        self._x, self._f = frame.wrap(self._entries), frame.wrap(np.empty(frame.size))
        self._cleanup.callback(self._x.destroy)
        self._cleanup.callback(self._f.destroy)
        self._cleanup.callback(self._forget_callbacks)
        self.petsc.setFunction(self._function, self._f)
        self.petsc.setJacobian(self._jacobian, self._matrix)

    @property
    def iterate(self) -> np.ndarray:
        """The present grid values, to be read only."""
        return self._frame.read(self._entries)

    def residual_norm(self) -> float:
        """That of the present iterate, computed afresh."""
        self._is_evaluated = False
        self._function(self.petsc, self._x, self._f)
        self._is_evaluated = True
        return float(self._f.norm())

    def has_residual(self) -> bool:
        """Whether any entry of the latest residual is not 0, though its norm may underflow."""
        return self._layout.largest(self._f.array_r) > 0

    def solve(self) -> None:
        with petsc_errors_as_input(f"to solve with -snes_type {self.petsc.getType()}"):
            self.petsc.solve(None, self._x)

    def result(self) -> np.ndarray:
        """The final grid values, which take over the iterate's memory."""
        return self._frame.leave(self._entries)

    def round_off(self, size: float) -> float:
        """That of a residual whose terms, besides the right-hand side, have the norm `size`."""
        size += self._rhs_norm + self._hidden_terms
        return max(ROUND_OFF * size, sys.float_info.min) if math.isfinite(size) else 0.0

    def judge(self, first_norm: float, norm: float, floor: float) -> Outcome:
        """PETSc's verdict, checked against the residual's last `norm` and its round-off `floor`."""
        snes, ksp, reasons = self.petsc, self.ksp, PETSc.SNES.ConvergedReason
        code, steps = snes.getConvergedReason(), snes.getIterationNumber()
        # The floor grows with the iterate, and SNES learns of that only once it has begun a step.
        if code == reasons.DIVERGED_LINE_SEARCH and steps > 0 and norm <= floor:
            code = reasons.CONVERGED_FNORM_ABS
        reason = reason_name(reasons, code) if code else "DIVERGED_FNORM_NAN"
        outcome = Outcome(reason, "", ksp.getType(), snes.getLinearSolveIterations(), steps)
        outcome.residual_norm, outcome.rhs_norm = norm, self._rhs_norm or first_norm
        outcome.history, outcome.may_halve = self._monitor.norms, self._stage.krylov.may_halve

        ending = f"Newton's method ended with {reason} after {steps} steps"
        if code == reasons.DIVERGED_LINEAR_SOLVE:
            inner = reason_name(PETSc.KSP.ConvergedReason, ksp.getConvergedReason())
            outcome.failure = f"{ending}: {ksp.getType()} ended with {inner}"
        elif code <= 0:
            outcome.failure = f"{ending}; the solution may blow up, or need a larger nt"
        elif not norm <= SLACK * max(snes.rtol * first_norm, snes.atol, floor):
            outcome.reason = FALSE_CONVERGENCE
            outcome.failure = f"{ending}, but its residual fell only to {norm / first_norm:.2g}"
        return outcome

    def _forget_callbacks(self) -> None:
        """Their owners hold this object, and such a cycle would keep a window's arrays alive."""
        del self._residual, self._linearise

    def _function(self, snes: SNES, x: Vec, f: Vec) -> None:
        is_known, self._is_evaluated = self._is_evaluated and (x, f) == (self._x, self._f), False
        if not is_known:
            entries = f.array_w
            out = self._frame.target(entries)
            with np.errstate(all="ignore"):
                self._residual(self._frame.read(x.array_r), out)
            self._frame.write(out, entries)

    def _jacobian(self, snes: SNES, x: Vec, operator: Mat, matrix: Mat) -> None:
        self._mind_stall(snes.getFunctionNorm())
        self._linearise(self._frame.read(x.array_r))
        self.slope.update_means()
        if self._stage.factorization is not None:
            diagonal = self._frame.wrap(self._frame.diagonal())
            matrix.setDiagonal(diagonal)
            diagonal.destroy()
        matrix.assemble()  # tells the preconditioner that the matrix has changed
        if operator != matrix:
            operator.assemble()

    def _mind_stall(self, norm: float) -> None:
        """A formula such as log(1 + u/K) keeps the round-off of its full size as u decays."""
        if norm > self._last_norm / 2 and not self._hidden_terms:
            at_first = np.full_like(self._window.previous, self._window.initial_size)
            values = self._window.reaction.values(FIRST_LEVEL, at_first)
            self._hidden_terms = self._layout.norm(np.where(np.isfinite(values), values, 0.0))
        self._last_norm = norm
