"""M̃ as a matrix-free PETSc matrix."""

from typing import Any

from blochtorrey.errors import InputError
from blochtorrey.numerics.time_matrix import kernel_name
from blochtorrey.runtime.petsc import PETSc, one_blas_thread
from blochtorrey.shells.assembly import assemble_if_it_fits
from blochtorrey.shells.frames import FRAME_ATTRIBUTE, Frame, NaturalFrame


class AllAtOnceMatrix:
    """The context of a MATPYTHON."""

    def __init__(self, frame: Frame) -> None:
        self.frame = frame

    def mult(self, mat: Any, x: Any, y: Any) -> None:
        with one_blas_thread():
            self.frame.multiply(x.array_r, y.array_w, transpose=False)

    def multTranspose(self, mat: Any, x: Any, y: Any) -> None:
        with one_blas_thread():
            self.frame.multiply(x.array_r, y.array_w, transpose=True)

    multHermitian = multTranspose

    def getDiagonal(self, mat: Any, out: Any) -> None:
        out.array_w[...] = self.frame.diagonal()

    def view(self, mat: Any, viewer: Any) -> None:
        system = self.frame.system
        grid = system.grid
        if viewer.getType() == PETSc.Viewer.Type.BINARY and isinstance(self.frame, NaturalFrame):
            assembled = assemble_if_it_fits(self.frame, "aij")
            assembled.view(viewer)
            assembled.destroy()
        print_lines(
            viewer,
            f"all-at-once matrix, matrix-free: {len(system.levels)} "
            f"L{system.steps.weights.degree} levels, nx = {_joined(grid.sizes.nx)}, "
            f"alpha = {grid.problem.alpha:g}, beta = {_joined(grid.terms.beta)}",
            f"vectors hold {self.frame.description}",
            f"ranks per axis: {_joined(system.layout.parts)}; "
            f"time products: {'FFT' if system.use_fft else kernel_name() + ' sweep'}",
        )


def _joined(values: tuple[float, ...]) -> str:
    return ",".join(f"{value:.10g}" for value in values)


def print_lines(viewer: Any, *lines: str) -> None:
    if viewer.getType() == PETSc.Viewer.Type.ASCII:
        for line in lines:
            viewer.printfASCII(f"  {line}\n")


def shell_matrix(frame: Frame) -> Any:
    comm = frame.system.grid.comm
    matrix = PETSc.Mat().createPython((frame.sizes, frame.sizes), AllAtOnceMatrix(frame), comm=comm)
    matrix.setUp()
    matrix.assemble()
    matrix.setAttr(FRAME_ATTRIBUTE, frame)
    return matrix


def frame_of(pc: Any, name: str) -> Frame:
    for matrix in pc.getOperators()[::-1]:
        frame = matrix.getAttr(FRAME_ATTRIBUTE) if matrix else None
        if frame is not None:
            return frame
    raise InputError(
        f"blochtorrey.{name} needs a matrix from AllAtOnceSystem (its operator, or the result of "
        "assemble) among the operators of its KSP"
    )
