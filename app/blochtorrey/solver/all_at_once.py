"""The system (2.5) as PETSc objects, for users' own solvers."""

import dataclasses
import warnings
from collections.abc import Sequence

import numpy as np

from blochtorrey import checks
from blochtorrey.discrete.boundary_correction import Correction
from blochtorrey.discrete.compartments.equation import equation_of
from blochtorrey.discrete.equation import Equation, Window
from blochtorrey.discrete.low_rank_data import low_rank_right_hand_side
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.system import System
from blochtorrey.errors import InputError, TooLargeError
from blochtorrey.model.problem import Data, Problem, data_of
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime import memory
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import (
    Comm,
    Mat,
    PETSc,
    Vec,
    failing_together,
    mpi_comm,
    one_blas_thread,
)
from blochtorrey.shells import assembly
from blochtorrey.shells.frames import Frame, ModeFrame, NaturalFrame
from blochtorrey.shells.matrix import shell_matrix
from blochtorrey.shells.options import Bilateral, basis_bytes
from blochtorrey.solver.march import March
from blochtorrey.solver.plan.method import start_alone
from blochtorrey.solver.snapshots import HeldSnapshots
from blochtorrey.solver.windows import WindowSolver, first_level

_DATA_KEYS = ("initial", "source", "boundary")


def _frame(system: System, ordering: str, options: Options) -> Frame:
    if checks.one_of("ordering", ordering, ("paper", "fast")) == "paper":
        return NaturalFrame(system)
    if not system.medium.is_homogeneous:
        return Frame(system)
    bases = Bilateral.read(options).bases(system.mesh, system.layout.comm.size)
    memory.require(system.layout.comm, basis_bytes(system.mesh, bases), "the eigen basis")
    return ModeFrame(system, system.space.modes(bases), holds_right=False)


class AllAtOnceSystem:
    """`operator` (M̃, matrix-free) and `rhs` for levels 2 … nt at the interior points.

    With `ordering` "paper" the unknowns run with time fastest, then z, y, x. With "fast" they are
    those that `solve` iterates on, and only `gather` can read them. The first level is solved here,
    under the options `<options_prefix>start_*`. All methods are collective on `comm`.
    """

    def __init__(
        self,
        problem: Problem,
        nx: int | Sequence[int],
        nt: int,
        comm: Comm | None = None,
        *,
        options_prefix: str = "",
        ordering: str = "paper",
    ) -> None:
        sizes, comm = Sizes.checked(problem, nx, nt), mpi_comm(comm)
        PETSc.garbage_cleanup(comm)  # PETSc keeps systems dropped without `destroy` until asked
        self._mesh = mesh = Mesh(problem, sizes)
        data_of(problem).require_one_matrix()
        what = f"a system of {mesh.unknowns:,} unknowns"
        memory.require(comm, 8 * 4 * min(mesh.unknowns, 1e30) / comm.size, what)
        if mesh.unknowns > assembly.LARGEST_INDEX:
            raise TooLargeError(f"{what} needs a PETSc built with --with-64-bit-indices")
        self._options = Options(options_prefix + "start_")
        with failing_together(comm), one_blas_thread():
            self._problem, self._equation = problem, equation_of(problem, mesh, comm)
            self._equation.grid.require_points()
            self._frame = _frame(self._equation.whole_system(), ordering, Options(options_prefix))
            self._known, entries = self._prepare(self._equation)
            self.operator = shell_matrix(self._frame)
            self.rhs = self.operator.createVecLeft()
        self.rhs.array_w[...] = entries

    def _prepare(self, equation: Equation) -> tuple[np.ndarray, np.ndarray]:
        """Levels 0 and 1, and the right-hand side's entries."""
        comm, start, main = equation.comm, equation.timeline.start, equation.timeline.main
        stage = start_alone(self._problem, self._mesh, self._options, comm.size)
        with one_blas_thread(), WindowSolver(equation, start, stage, Clock(comm)) as solver:
            initial = equation.initial()
            march = March(equation.history(start, initial), stage.window)
            first = first_level(march, march.run(solver.solve))
            known = np.concatenate([initial, first])
            window, history = Window(main, main.unknown), equation.history(main, known)
            if (low_rank := low_rank_right_hand_side(equation, main, history, False)) is not None:
                return known, self._frame.enter_expansion(low_rank)
            rhs = equation.right_hand_side(window, self._frame.system, history)
            return known, self._frame.enter(rhs)

    def update(self, **data: Data | dict[str, Data] | None) -> None:
        """Refills `rhs` for a new `initial`, `source` or `boundary`. The matrix stays as it is, and
        so does every KSP, preconditioner and factorization that was set up with it."""
        if not self.rhs:
            raise InputError("this system has been destroyed")
        data = {checks.one_of("an argument of update", k, _DATA_KEYS): v for k, v in data.items()}
        problem = dataclasses.replace(self._problem, **data)  # type: ignore[arg-type]
        old, new = data_of(self._problem).boundary, data_of(problem).boundary
        if not new.has_matrix_of(old):
            raise InputError(
                "update can change the values and fluxes in boundary, but another kind of face or "
                "wall needs a new system; name the unchanged faces too"
            )
        own, wanted = self._mesh.timeline, Mesh(problem, self._mesh.sizes).timeline
        if set(wanted.breaks) - set(own.breaks) or own.starts_at_rest > wanted.starts_at_rest:
            warnings.warn(
                "this system's levels were fitted to other data, which costs accuracy; "
                "make a new system, or list the times of all jumps in the problem's breaks",
                stacklevel=2,
            )
        equation = self._equation.with_data(data_of(problem))
        with failing_together(equation.comm):
            self._known, entries = self._prepare(equation)
        self._problem, self._equation = problem, equation
        self.rhs.array_w[...] = entries

    def assemble(self, kind: str = "aij") -> Mat:
        """M̃ with entries, as a new "aij" or "dense" matrix."""
        kind = checks.one_of("the matrix type", kind, assembly.MATRIX_TYPES)
        if not isinstance(self._frame, NaturalFrame):
            raise InputError('assemble needs a system with ordering="paper"')
        with failing_together(self._equation.comm):
            return assembly.assemble_if_it_fits(self._frame, kind)

    def gather(self, x: Vec) -> np.ndarray:
        """u[t, x, y, z] from a solution vector, with levels 0 and 1 and the boundary points."""
        if x.getSize() != self._mesh.unknowns:
            raise InputError("gather needs a vector like rhs")
        main = self._equation.timeline.main
        levels, sampled = HeldSnapshots(self._equation, main.levels), main.sampled
        correction = Correction(self._equation, self._problem.alpha)
        levels.append(correction.applied(sampled[:2], self._known))
        levels.append(correction.applied(sampled[2:], self._frame.leave(x.array_r.copy())))
        u = levels.collect(np.arange(levels.count), everywhere=True)
        assert u is not None
        return u

    def destroy(self) -> None:
        """Frees the PETSc objects now. A `with` block does this at its end."""
        self._frame.system.space.release()
        self.operator.destroy()
        self.rhs.destroy()

    def __enter__(self) -> "AllAtOnceSystem":
        return self

    def __exit__(self, *exception: object) -> None:
        self.destroy()
