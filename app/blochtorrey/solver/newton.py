"""All levels at once with a reaction term, by PETSc's SNES with a matrix-free Jacobian."""

import math
import sys
from contextlib import ExitStack
from typing import Any

import numpy as np

from blochtorrey.discrete.reaction import Reaction
from blochtorrey.discrete.system import System
from blochtorrey.errors import InputError
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.petsc import PETSc, petsc_errors_as_input
from blochtorrey.solver import krylov
from blochtorrey.solver.newton_start import first_guess
from blochtorrey.solver.outcome import FALSE_CONVERGENCE, ROUND_OFF, SLACK, Outcome
from blochtorrey.solver.settings import Settings
from blochtorrey.solver.watch import Watch


def solve_with_reaction(
    system: System,
    settings: Settings,
    clock: Clock,
    rhs: np.ndarray,
    previous: np.ndarray,
    offset: np.ndarray | None,
) -> tuple[np.ndarray, Outcome]:
    """Solves M̃w = rhs + h^β r(w + offset). `previous` is w at the level before the first."""
    reaction = Reaction(system, offset)
    if system.levels == system.steps.unknown or system.levels.start == 1:
        reaction.check_data(previous)
    if reaction.is_linear(previous):
        guess = np.zeros(system.shape)
        for chunk in system.chunks():
            reaction.check_growth(chunk, previous + guess[chunk])
    else:
        guess = first_guess(system, reaction, rhs, previous, clock)
    with ExitStack() as cleanup:
        solution, outcome = _Newton(system, settings, clock, reaction, rhs, cleanup).solve(guess)
    reaction.raise_errors()
    if not outcome.failure:
        for chunk in system.chunks():
            reaction.check_growth(chunk, solution[chunk])
    return solution, outcome


class _Newton:
    def __init__(
        self,
        system: System,
        settings: Settings,
        clock: Clock,
        reaction: Reaction,
        rhs: np.ndarray,
        cleanup: ExitStack,
    ) -> None:
        self._system, self._settings, self._cleanup = system, settings, cleanup
        self._reaction, self._rhs = reaction, rhs
        self._rhs_norm = system.layout.norm(rhs)
        self._snes = snes = PETSc.SNES().create(system.grid.comm)
        cleanup.callback(snes.destroy)
        snes.setOptionsPrefix(settings.options.prefix or None)
        snes.setTolerances(rtol=SLACK * settings.rtol, stol=0.0, max_it=25)
        self._ksp = snes.getKSP()
        cleanup.callback(self._ksp.destroy)
        self._frame, self._matrix = krylov.configure(
            self._ksp, system, settings, cleanup, snes.setFromOptions
        )
        self._watch = Watch(self._ksp, system.layout, clock)

    def solve(self, guess: np.ndarray) -> tuple[np.ndarray, Outcome]:
        snes, frame = self._snes, self._frame
        entries = frame.enter(guess)
        x, residual = self._vector(entries), self._vector(np.empty(frame.size))
        snes.setFunction(self._function, residual)
        snes.setJacobian(self._jacobian, self._matrix)
        self._allow_round_off(entries)
        self._function(snes, x, residual)
        first_norm = residual.norm()
        is_lost = first_norm < 1e-140 and self._system.layout.largest(residual.array_r) > 0
        if is_lost and len(self._system.levels) > 1:
            raise InputError("the data are too small for Newton's norms; change the unit of u")
        if math.isfinite(first_norm):
            with petsc_errors_as_input(f"to solve with -snes_type {snes.getType()}"):
                snes.solve(None, x)
            self._function(snes, x, residual)
        outcome = self._judge(first_norm, residual.norm(), entries)
        outcome.rhs_norm = self._rhs_norm or first_norm
        return frame.leave(entries), outcome

    def _round_off(self, entries: np.ndarray) -> float:
        reaction = self._reaction.term_scale(self._frame.read(entries))
        size = self._frame.product_scale(entries) + self._rhs_norm + reaction
        return max(ROUND_OFF * size, sys.float_info.min) if math.isfinite(size) else 0.0

    def _allow_round_off(self, entries: np.ndarray) -> None:
        """The guess may be so good, or the solution so large, that no relative gain is possible."""
        if not self._settings.options.has("snes_atol"):
            self._snes.setTolerances(atol=self._round_off(entries))

    def _judge(self, first_norm: float, norm: float, entries: np.ndarray) -> Outcome:
        snes, reasons = self._snes, PETSc.SNES.ConvergedReason
        code, steps = snes.getConvergedReason(), snes.getIterationNumber()
        reason = krylov.reason_name(reasons, code) if code else "DIVERGED_FNORM_NAN"
        outcome = Outcome(reason, "", self._ksp.getType())
        outcome.iterations, outcome.newton_iterations = snes.getLinearSolveIterations(), steps
        outcome.residual_norm, outcome.history = norm, self._watch.norms
        ending = f"Newton's method ended with {reason} after {steps} steps"
        floor = self._round_off(entries)
        is_small = norm <= SLACK * max(snes.rtol * first_norm, snes.atol, floor)
        if code == reasons.DIVERGED_LINEAR_SOLVE:
            inner = krylov.reason_name(PETSc.KSP.ConvergedReason, self._ksp.getConvergedReason())
            outcome.failure = f"{ending}: {self._ksp.getType()} ended with {inner}"
        elif code <= 0:
            outcome.failure = f"{ending}; the solution may blow up, or need a larger nt"
        elif not is_small:
            outcome.reason = FALSE_CONVERGENCE
            outcome.failure = f"{ending}, but its residual fell only to {norm / first_norm:.2g}"
        return outcome

    def _vector(self, entries: np.ndarray) -> Any:
        vector = self._frame.wrap(entries)
        self._cleanup.callback(vector.destroy)
        return vector

    def _function(self, snes: Any, x: Any, f: Any) -> None:
        entries = f.array_w
        w, out = self._frame.read(x.array_r), self._frame.target(entries)
        with np.errstate(all="ignore"):
            self._system.multiply(w, out)
            for chunk in self._system.chunks():
                out[chunk] -= self._rhs[chunk] + self._reaction.values(chunk, w[chunk])
        self._frame.write(out, entries)

    def _jacobian(self, snes: Any, x: Any, operator: Any, matrix: Any) -> None:
        self._allow_round_off(x.array_r)
        system, w = self._system, self._frame.read(x.array_r)
        extra = np.empty(system.shape) if system.extra_diagonal is None else system.extra_diagonal
        for chunk in system.chunks():
            np.negative(self._reaction.slopes(chunk, w[chunk]), out=extra[chunk])
        system.set_extra_diagonal(extra)
        if self._settings.is_assembled:
            diagonal = self._frame.wrap(self._frame.diagonal())
            matrix.setDiagonal(diagonal)
            diagonal.destroy()
        matrix.assemble()  # tells the preconditioner that the matrix has changed
        if operator != matrix:
            operator.assemble()
