"""The system (2.5) as PETSc objects, for users' own solvers."""

import dataclasses
from typing import Any

import numpy as np

from blochtorrey.discrete.grid import Grid, Sizes
from blochtorrey.discrete.right_hand_side import initial_level, right_hand_side
from blochtorrey.discrete.system import System
from blochtorrey.errors import InputError, NotConvergedError, TooLargeError
from blochtorrey.model import checks
from blochtorrey.model.problem import Data, Problem, terms_of
from blochtorrey.runtime import memory
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import mpi_comm, one_blas_thread
from blochtorrey.shells import assembly
from blochtorrey.shells.frames import NaturalFrame
from blochtorrey.shells.matrix import shell_matrix
from blochtorrey.solver.levels import first_level
from blochtorrey.solver.settings import Settings
from blochtorrey.solver.solution import Levels

_DATA_KEYS = ("initial", "source", "boundary")


class AllAtOnceSystem:
    """`operator` (M̃, matrix-free) and `rhs` for levels 2 … nt at the interior points.

    Unknowns are ordered as in the paper: time fastest, then z, y, x. The first level is solved
    here, under the options `<options_prefix>start_*`. All methods are collective on `comm`.
    """

    def __init__(
        self, problem: Problem, nx: Any, nt: int, comm: Any = None, *, options_prefix: str = ""
    ) -> None:
        sizes, comm = Sizes.checked(problem, nx, nt), mpi_comm(comm)
        if terms_of(problem).reaction is not None:
            raise InputError("a problem with a reaction has no single matrix and right-hand side")
        what = f"a system of {sizes.unknowns:,} unknowns"
        memory.require(comm, 8 * 4 * min(sizes.unknowns, 1e30) / comm.size, what)
        if sizes.unknowns > assembly.LARGEST_INDEX:
            raise TooLargeError(f"{what} needs a PETSc built with --with-64-bit-indices")
        self._options = Options(options_prefix + "start_")
        with one_blas_thread():
            self._grid = grid = Grid(problem, sizes, comm)
            self._frame = NaturalFrame(System(grid, grid.main, grid.main.unknown))
        self._known, entries = self._prepare()
        self.operator = shell_matrix(self._frame)
        self.rhs = self.operator.createVecLeft()
        self.rhs.array_w[...] = entries

    def _prepare(self) -> tuple[np.ndarray, np.ndarray]:
        """Levels 0 and 1, and the right-hand side's entries."""
        grid = self._grid
        with one_blas_thread(), self._options.defaults({"ksp_rtol": 1e-13}):
            settings = Settings.read(self._options, is_start=True)
            initial = initial_level(grid)
            first, outcome = first_level(grid, initial, settings, Clock(grid.comm))
            if outcome.failure:
                raise NotConvergedError(outcome.failure, outcome.reason)
            known = np.concatenate([initial, first])
            return known, self._frame.enter(right_hand_side(self._frame.system, known))

    def update(self, **data: Data | dict[str, Data] | None) -> None:
        """Refills `rhs` for a new `initial`, `source` or `boundary`. The matrix stays as it is, and
        so does every KSP, preconditioner and factorization that was set up with it."""
        if not self.rhs:
            raise InputError("this system has been destroyed")
        for key in data:
            checks.one_of("an argument of update", key, _DATA_KEYS)
        grid, before = self._grid, self._grid.problem
        grid.problem = dataclasses.replace(before, **data)  # type: ignore[arg-type]
        grid.terms = terms_of(grid.problem)
        try:
            self._known, entries = self._prepare()
        except (InputError, NotConvergedError):
            grid.problem, grid.terms = before, terms_of(before)
            raise
        self.rhs.array_w[...] = entries

    def assemble(self, kind: str = "aij") -> Any:
        """M̃ with entries, as a new "aij" or "dense" matrix."""
        checks.one_of("the matrix type", kind, assembly.MATRIX_TYPES)
        return assembly.assemble_if_it_fits(self._frame, kind)

    def gather(self, x: Any) -> np.ndarray:
        """u[t, x, y, z] from a solution vector, with levels 0 and 1 and the boundary points."""
        if x.getSize() != self._grid.sizes.unknowns:
            raise InputError("gather needs a vector like rhs")
        return Levels(self._grid, self._known, self._frame.leave(x.array_r)).gather()

    def destroy(self) -> None:
        """Frees the PETSc objects now. A `with` block does this at its end."""
        self.operator.destroy()
        self.rhs.destroy()

    def __enter__(self) -> "AllAtOnceSystem":
        return self

    def __exit__(self, *exception: object) -> None:
        self.destroy()
