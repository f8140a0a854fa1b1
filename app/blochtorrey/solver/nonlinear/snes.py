"""A SNES for one window, with the window's matrix plus a diagonal as its Jacobian."""

import math
import sys
from contextlib import ExitStack
from typing import Self

import numpy as np

from blochtorrey.discrete.terms.diagonal import DiagonalTerm
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import SNES, Mat, PETSc, Vec, petsc_errors_as_input
from blochtorrey.solver.ksp import Monitor, configure, reason_name
from blochtorrey.solver.nonlinear.task import NonlinearWindow
from blochtorrey.solver.outcome import FALSE_CONVERGENCE, ROUND_OFF, SLACK, Outcome
from blochtorrey.solver.plan.stage import Stage


class Newton:
    """Subclasses give the residual and the Jacobian's diagonal. It lives within a `with` block."""

    _is_stiff = False

    def __init__(self, task: NonlinearWindow, stage: Stage, clock: Clock) -> None:
        self._task, self._stage, self._clock, self._layout = task, stage, clock, task.layout
        self._diagonal = DiagonalTerm(task.system.grid, task.system.levels, self._is_stiff)
        self._rhs_norm = task.layout.norm(task.rhs)
        self._hidden_terms, self._last_norm = 0.0, math.inf

    def __enter__(self) -> Self:
        stage, jacobian = self._stage, self._task.system.plus(self._diagonal)
        with ExitStack() as cleanup:
            self._snes = snes = PETSc.SNES().create(self._layout.comm)
            cleanup.callback(snes.destroy)
            snes.setOptionsPrefix(stage.prefix or None)
            snes.setTolerances(rtol=SLACK * stage.rtol, stol=0.0, max_it=25)
            self._ksp = snes.getKSP()
            cleanup.callback(self._ksp.destroy)
            cleanup.enter_context(Options(stage.prefix).defaults(self._default_options()))
            self._frame, self._matrix = configure(
                self._ksp, jacobian, stage, cleanup, snes.setFromOptions
            )
            self._monitor = Monitor(self._ksp, self._layout, self._clock)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def _default_options(self) -> dict[str, object]:
        return {}

    def _residual(self, w: np.ndarray, out: np.ndarray) -> None:
        raise NotImplementedError

    def _linearise(self, w: np.ndarray) -> None:
        """Sets the values of the Jacobian's diagonal term."""
        raise NotImplementedError

    def _before_step(self, w: np.ndarray) -> None:
        self._linearise(w)

    def _prepare(self, guess: np.ndarray) -> tuple[Vec, Vec]:
        """The vectors of the unknown, which takes over the memory of `guess`, and the residual."""
        frame = self._frame
        self._entries = frame.enter(guess)
        x, residual = frame.wrap(self._entries), frame.wrap(np.empty(frame.size))
        self._cleanup.callback(x.destroy)
        self._cleanup.callback(residual.destroy)
        self._snes.setFunction(self._function, residual)
        self._snes.setJacobian(self._jacobian, self._matrix)
        return x, residual

    def _iterate(self, x: Vec) -> None:
        with petsc_errors_as_input(f"to solve with -snes_type {self._snes.getType()}"):
            self._snes.solve(None, x)

    def _round_off(self, size: float) -> float:
        """In a residual whose terms, besides the right-hand side, have the norm `size`."""
        size += self._rhs_norm + self._hidden_terms
        return max(ROUND_OFF * size, sys.float_info.min) if math.isfinite(size) else 0.0

    def _judge(self, first_norm: float, norm: float, floor: float) -> Outcome:
        snes, reasons = self._snes, PETSc.SNES.ConvergedReason
        code, steps = snes.getConvergedReason(), snes.getIterationNumber()
        # The floor grows with the iterate, and SNES learns of that only once it has begun a step.
        if code == reasons.DIVERGED_LINE_SEARCH and steps > 0 and norm <= floor:
            code = reasons.CONVERGED_FNORM_ABS
        reason = reason_name(reasons, code) if code else "DIVERGED_FNORM_NAN"
        outcome = Outcome(reason, "", self._ksp.getType(), snes.getLinearSolveIterations(), steps)
        outcome.residual_norm, outcome.rhs_norm = norm, self._rhs_norm or first_norm
        outcome.history = self._monitor.norms
        outcome.may_halve = self._stage.krylov[self._task.system.kappa.contrast].may_halve
        ending = f"Newton's method ended with {reason} after {steps} steps"
        if code == reasons.DIVERGED_LINEAR_SOLVE:
            inner = reason_name(PETSc.KSP.ConvergedReason, self._ksp.getConvergedReason())
            outcome.failure = f"{ending}: {self._ksp.getType()} ended with {inner}"
        elif code <= 0:
            outcome.failure = f"{ending}; the solution may blow up, or need a larger nt"
        elif not norm <= SLACK * max(snes.rtol * first_norm, snes.atol, floor):
            outcome.reason = FALSE_CONVERGENCE
            outcome.failure = f"{ending}, but its residual fell only to {norm / first_norm:.2g}"
        return outcome

    def _mind_stall(self, norm: float) -> None:
        """A formula such as log(1 + u/K) keeps the round-off of its full size as u decays."""
        if norm > self._last_norm / 2 and not self._hidden_terms:
            task, level = self._task, slice(0, 1)
            values = task.reaction.values(level, np.full_like(task.previous, task.initial_size))
            self._hidden_terms = self._layout.norm(np.where(np.isfinite(values), values, 0.0))
        self._last_norm = norm

    def _function(self, snes: SNES, x: Vec, f: Vec) -> None:
        entries = f.array_w
        out = self._frame.target(entries)
        with np.errstate(all="ignore"):
            self._residual(self._frame.read(x.array_r), out)
        self._frame.write(out, entries)

    def _jacobian(self, snes: SNES, x: Vec, operator: Mat, matrix: Mat) -> None:
        self._mind_stall(snes.getFunctionNorm())
        self._before_step(self._frame.read(x.array_r))
        self._diagonal.update_means()
        if self._stage.factorization is not None:
            diagonal = self._frame.wrap(self._frame.diagonal())
            matrix.setDiagonal(diagonal)
            diagonal.destroy()
        matrix.assemble()  # tells the preconditioner that the matrix has changed
        if operator != matrix:
            operator.assemble()
