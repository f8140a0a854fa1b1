"""A linear solve by PETSc's KSP, whose verdict is checked against the true residual."""

import math
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from blochtorrey.discrete.medium import Contrast
from blochtorrey.discrete.system import System
from blochtorrey.numerics.expansion import Expansion
from blochtorrey.parallel.layout import Layout
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.huge_pages import LARGE, huge_pages
from blochtorrey.runtime.petsc import PETSc, Vec, logged, petsc_errors_as_input
from blochtorrey.shells.level.gohberg_semencul import Toeplitz
from blochtorrey.solver.ksp import Monitor, configure, reason_name
from blochtorrey.solver.mass_balance import MassBalance
from blochtorrey.solver.outcome import FALSE_CONVERGENCE, ROUND_OFF, SLACK, Outcome
from blochtorrey.solver.plan.stage import Stage

_TIGHTEST, _UNIT_ROUND_OFF = 1e-13, 2.0**-53
_TRUSTED = 100  # how far a true residual may exceed the error that multigrid stops at


class LinearSolver:
    """A KSP for `system` and any number of right-hand sides. It lasts until `cleanup` closes."""

    def __init__(self, system: System, stage: Stage, clock: Clock, cleanup: ExitStack) -> None:
        self._system, self._layout = system, system.layout
        stage = stage.in_medium(system.medium)
        self._krylov = stage.krylov
        self._ksp = ksp = PETSc.KSP().create(system.layout.comm)
        cleanup.callback(ksp.destroy)
        ksp.setOptionsPrefix(stage.prefix or None)
        if self._krylov.has_inverse and _needs_no_refinement(system, stage.rtol):
            ksp.setInitialGuessKnoll(True)  # half of an iteration's work
        self._frame, matrix = configure(ksp, system, stage, clock, cleanup, ksp.setFromOptions)
        ksp.setOperators(matrix)
        self._monitor = Monitor(ksp, system.layout, clock)
        if self._krylov.has_inverse and self._krylov.is_flexible:
            settings, left = self._frame.level_settings, self._monitor.residual_left
            self._frame.level_settings = replace(settings, residual_left=left)
        with petsc_errors_as_input(f"to set up -pc_type {stage.pc_type}"):
            ksp.getPC().setUp()
        if 8 * self._frame.sizes[1] >= LARGE * system.layout.comm.size:
            with petsc_errors_as_input(f"to set up -ksp_type {ksp.getType()}"), huge_pages():
                ksp.setUp()

    def tighten(self, factor: float) -> None:
        """Divides the relative tolerance by `factor`, as far as round-off allows."""
        rtol = self._ksp.rtol
        self._ksp.setTolerances(rtol=max(rtol / factor, min(rtol, _TIGHTEST)))

    def trust_inverse(self) -> None:
        """For a caller that mends small errors itself: if the preconditioner is an inverse to the
        tolerance, the KSP iterates only when that has gone far wrong."""
        if self._krylov.has_inverse:
            self._ksp.setTolerances(rtol=min(_TRUSTED * self._ksp.rtol, 0.5))

    def solve(
        self, rhs: np.ndarray | Expansion, means: np.ndarray | float | None = None
    ) -> tuple[np.ndarray, Outcome]:
        """The solution on the grid, and the verdict. `rhs` is overwritten.

        If the levels' `means` are given, as from `means_of`, they are imposed.
        """
        frame, ksp = self._frame, self._ksp
        entries = np.zeros(frame.size)
        balance = MassBalance(self._system, rhs, means)
        with ExitStack() as vectors:
            known = frame.enter_expansion(rhs) if isinstance(rhs, Expansion) else frame.enter(rhs)
            b, x = frame.wrap(known), frame.wrap(entries)
            vectors.callback(b.destroy)
            vectors.callback(x.destroy)
            unit, rhs_norm = _bring_into_range(b, self._layout), b.norm()
            self._monitor.begin(rhs_norm)
            frame.to_iterated(b.array_w)
            with petsc_errors_as_input(f"to solve with -ksp_type {ksp.getType()}"):
                ksp.solve(b, x)
            with logged("BTTrueResidual"):
                outcome = self._judge(b, x, rhs_norm, balance)
        if unit != 1:
            entries *= unit
            outcome.residual_norm *= unit
            outcome.rhs_norm *= unit
        if outcome.failure and self._system.medium.contrast is Contrast.HIGH:
            outcome.failure += "; kappa varies widely, so try -options_file stepping.opts"
        values = frame.leave(entries)
        if not outcome.failure:
            balance.restore(values)
        return values, outcome

    def _judge(self, b: Vec, x: Vec, rhs_norm: float, balance: MassBalance) -> Outcome:
        """The KSP's verdict, checked against the true residual, which is left in `b`."""
        ksp = self._ksp
        code, count = ksp.getConvergedReason(), ksp.getIterationNumber()
        reason = reason_name(PETSc.KSP.ConvergedReason, code)
        outcome = Outcome(reason, "", ksp.getType(), count, may_halve=self._krylov.may_halve)
        outcome.history, outcome.rhs_norm = list(self._monitor.norms), rhs_norm
        outcome.iteration_cost = self._monitor.iteration_cost
        with np.errstate(all="ignore"):
            self._frame.residual(x.array_r, b.array_w)
            balance.clear(self._frame, b.array_w)
        outcome.residual_norm = self._layout.norm(b.array_r)
        ending = f"{ksp.getType()} ended with {reason} after {count} iterations"
        if code <= 0:
            outcome.failure = f"{ending}; the true relative residual is {outcome.residual:.2g}"
        elif not self._is_solved(outcome, b, x):
            outcome.reason = FALSE_CONVERGENCE
            outcome.failure = (
                f"{ending}, but the true relative residual is {outcome.residual:.2g}, "
                f"above the tolerance {ksp.rtol:g}"
            )
            if ksp.getType() == "preonly":
                outcome.failure += "; preonly needs an exact preconditioner"
        return outcome

    def _is_solved(self, outcome: Outcome, residual: Vec, x: Vec) -> bool:
        ksp, size = self._ksp, outcome.residual_norm
        if not math.isfinite(size):
            return False
        if size <= min(SLACK * ksp.rtol, math.sqrt(ksp.rtol)) * outcome.rhs_norm + ksp.atol:
            return True
        tracked = ksp.getNormType() == PETSc.KSP.NormType.PRECONDITIONED and outcome.history
        # A small preconditioned residual means little if the preconditioner is nearly singular.
        is_trusted = self._krylov.trusts_preconditioner
        is_telling = tracked and (is_trusted or outcome.residual <= math.sqrt(ksp.rtol))
        if is_telling and self._preconditioned_norm(residual) <= SLACK * max(
            ksp.rtol * outcome.history[0], ksp.atol
        ):
            return True
        return size <= ROUND_OFF * self._frame.product_scale(x.array_r)

    def _preconditioned_norm(self, residual: Vec) -> float:
        if self._frame.holds_left:
            self._frame.to_iterated(residual.array_w)
            return residual.norm()
        pc, image = self._ksp.getPC(), residual.duplicate()
        is_symmetric = self._ksp.getPCSide() == PETSc.PC.Side.SYMMETRIC
        (pc.applySymmetricLeft if is_symmetric else pc.apply)(residual, image)
        norm = image.norm()
        image.destroy()
        return norm


def _needs_no_refinement(system: System, rtol: float) -> bool:
    """Whether round-off leaves an exact solve of each level within `rtol`. The residual can't tell,
    since the errors are in the slowest modes; one iteration removes them."""
    least_shift = np.abs(system.time.matrix.diagonal).min()
    return bool(_UNIT_ROUND_OFF * system.space.eigenvalue_bounds()[1] <= rtol * least_shift)


def _bring_into_range(b: Vec, layout: Layout) -> float:
    """Divides `b` by the unit it returns, if inner products would underflow or overflow."""
    if 1e-100 < b.norm() < 1e100:
        return 1.0
    unit = layout.largest(b.array_r)
    if not 0 < unit < math.inf:
        return 1.0
    b.array_w[...] /= unit
    return unit


class FastL1:
    """The paper's fast L1 steps in 1D, whose one-level `system` is the same at every step.

    It stands in for the `solver`, of which one solve gives the inverse. Collective.
    """

    def __init__(self, system: System, solver: LinearSolver) -> None:
        unit = system.grid.beside_face(0, 0)[None].copy()
        column, self._outcome = solver.solve(unit)
        self._inverse = None if self._outcome.failure else Toeplitz(system, column)
        self._shift = system.time.matrix.dense()

    def solve(
        self, rhs: np.ndarray | Expansion, means: np.ndarray | None = None
    ) -> tuple[np.ndarray, Outcome]:
        """The next level, with the outcome of that one solve. `rhs` is overwritten."""
        level = rhs[:]
        if self._inverse is not None:
            self._inverse.solve_level(level, self._shift, transpose=False)
        return level, self._outcome
