"""Setting up a KSP as the method says, and monitoring its iterations."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack

from blochtorrey.discrete.system import System
from blochtorrey.errors import InputError
from blochtorrey.parallel.layout import Layout
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import KSP, Mat, PETSc, petsc_errors_as_input
from blochtorrey.shells.assembly import assemble
from blochtorrey.shells.frames import Frame, ModeFrame, NaturalFrame, RightHoldingFrame, SplitFrame
from blochtorrey.shells.level.solver import LevelSettings
from blochtorrey.shells.matrix import shell_matrix
from blochtorrey.solver.plan.krylov import Krylov
from blochtorrey.solver.plan.stage import Stage

_MAX_ITERATIONS = 1000


def configure(
    ksp: KSP,
    system: System,
    stage: Stage,
    clock: Clock,
    cleanup: ExitStack,
    from_options: Callable[[], None],
) -> tuple[Frame, Mat]:
    """Sets `ksp` up for `system`, and returns the frame of its vectors and its matrix.

    `stage` must be in the system's medium, and `from_options` makes PETSc read the options. Those
    that we add stay in the database until `cleanup` closes, since PETSc reads some of them as late
    as the first solve.
    """
    krylov, factorization = stage.krylov, stage.factorization
    factor_options = (
        {} if factorization is None else factorization.options(min(system.space.kappa.means))
    )
    cleanup.enter_context(Options(stage.prefix).overridden({**krylov.options, **factor_options}))
    ksp.setTolerances(rtol=stage.rtol, atol=0.0, max_it=_MAX_ITERATIONS)
    if krylov.may_rise:
        ksp.setTolerances(divtol=1e30)
    pc = f" {stage.label('pc_type')} {stage.pc_type}" if stage.bilateral is None else ""
    with petsc_errors_as_input(f"the options for {stage.label('ksp_type')} {krylov.ksp_type}{pc}"):
        _read_options(ksp, stage, from_options)
        is_left = ksp.getPCSide() == PETSc.PC.Side.LEFT

    frame = _frame(system, stage, krylov, krylov.may_split and is_left)
    frame.bases, frame.level_solver = stage.bases, stage.level_solver
    may_iterate = krylov.is_flexible or ksp.getInitialGuessKnoll()  # then one application suffices
    frame.level_settings = LevelSettings(
        rtol=stage.rtol, may_iterate=may_iterate, is_expired=clock.is_expired
    )
    if factorization is not None and isinstance(frame, NaturalFrame):
        matrix = assemble(frame, factorization.matrix_type)
    else:
        matrix = shell_matrix(frame)
    cleanup.callback(matrix.destroy)
    return frame, matrix


def _read_options(ksp: KSP, stage: Stage, from_options: Callable[[], None]) -> None:
    try:
        from_options()
        if ksp.getType() is None:  # a SNES that solves no linear system leaves its KSP alone
            ksp.setFromOptions()
        if stage.python_type and not hasattr(ksp.getPC().getPythonContext(), "apply"):
            raise TypeError("it has no method apply")
    except Exception as error:
        cause = error.__cause__ or error
        if isinstance(cause, PETSc.Error | InputError):
            raise
        raise InputError(f"can't load -pc_python_type {stage.python_type}: {cause}") from None


def _frame(system: System, stage: Stage, krylov: Krylov, is_split: bool) -> Frame:
    if krylov.frame == "natural":
        return NaturalFrame(system)
    if krylov.frame == "modes":
        modes = system.space.modes(stage.bases)
        if is_split and krylov.may_fuse and modes.couplings:
            return SplitFrame(system, modes)
        return ModeFrame(system, modes, is_split)
    if is_split:
        return RightHoldingFrame(system, system.space.modes(stage.bases))
    return Frame(system)


def reason_name(reasons: type, code: int) -> str:
    """PETSc's name for a KSP's or SNES's converged reason."""
    names = [name for name, value in vars(reasons).items() if name.isupper() and value == code]
    return max(names, key=len, default=f"REASON_{code}").replace("PCSETUP_FAILED", "PC_FAILED")


class Monitor:
    """Keeps the residual norms of `ksp` and each iteration's cost, and ends it when time is up."""

    def __init__(self, ksp: KSP, layout: Layout, clock: Clock) -> None:
        self._layout, self._clock = layout, clock
        self.norms: list[float] = []
        self._first: dict[str, float] = {}
        self._first_norm = self._rhs_norm = 0.0
        self.iteration_cost: dict[str, float] = {}
        if ksp.getType() != "preonly":  # for a monitor, that one spends a product and a vector
            ksp.setMonitor(self._record)

    def begin(self, rhs_norm: float) -> None:
        """Starts the record of another solve."""
        self.norms, self._rhs_norm = [], rhs_norm

    def residual_left(self) -> float:
        """The latest norm as a share of the right-hand side's, and at most 1."""
        is_known = self.norms and 0 < self.norms[-1] < self._rhs_norm
        return self.norms[-1] / self._rhs_norm if is_known else 1.0

    def _record(self, ksp: KSP, iteration: int, norm: float) -> None:
        self.norms.append(norm)
        totals = {"seconds": time.perf_counter(), **self._layout.traffic}
        if iteration == 0:
            self._first, self._first_norm = totals, norm
        else:
            self.iteration_cost = {
                k: (v - self._first.get(k, 0)) / iteration for k, v in totals.items()
            }
        if 0 < norm < self._first_norm < math.inf and ksp.rtol > 0:
            self._clock.progress.within(math.log(norm / self._first_norm) / math.log(ksp.rtol))
        if self._clock.is_expired():
            ksp.setTolerances(max_it=max(iteration, 1))
