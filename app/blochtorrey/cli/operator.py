"""M̃ for programs in C and Fortran, which ask for it by options alone."""

import sys

from blochtorrey.cli.request import read_request
from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Mat, mpi_comm
from blochtorrey.shells.frames import FRAME_ATTRIBUTE
from blochtorrey.shells.matrix import AllAtOnceMatrix
from blochtorrey.solver.all_at_once import AllAtOnceSystem


class Operator(AllAtOnceMatrix):
    """The context of `-mat_type python -mat_python_type blochtorrey.Operator -problem FILE.toml`.

    The matrix is the `operator` of an `AllAtOnceSystem` in the paper's ordering, and sets its own
    sizes. Its right-hand side is composed with it under the name "rhs". The problem's options, such
    as -nx and -alpha, are read under the matrix's prefix.
    """

    def __init__(self) -> None:
        self._system: AllAtOnceSystem | None = None

    def create(self, mat: Mat) -> None:
        comm, options = mpi_comm(mat.getComm()), Options(mat.getOptionsPrefix())
        try:
            request = read_request(comm, options=options)
            sizes = request.sizes()
            self._system = AllAtOnceSystem(
                request.problem, sizes.nx, sizes.nt, comm, options_prefix=options.prefix
            )
        except (InputError, NotConvergedError) as error:  # a C program gets only PETSc's code
            if comm.rank == 0:
                print(f"blochtorrey: error: {error}", file=sys.stderr, flush=True)
            raise
        self.frame = self._system.operator.getAttr(FRAME_ATTRIBUTE)
        mat.setSizes(self._system.operator.getSizes())
        mat.setAttr(FRAME_ATTRIBUTE, self.frame)
        mat.compose("rhs", self._system.rhs)

    def destroy(self, mat: Mat) -> None:
        if self._system is not None:
            self._system.destroy()
            self._system = None
