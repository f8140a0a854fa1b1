"""M̃ as a matrix-free PETSc matrix."""

from collections.abc import Sequence

from blochtorrey.errors import InputError
from blochtorrey.runtime.petsc import PC, Mat, PETSc, Vec, Viewer, one_blas_thread
from blochtorrey.shells.assembly import assemble_if_it_fits
from blochtorrey.shells.frames import FRAME_ATTRIBUTE, Frame, NaturalFrame


class AllAtOnceMatrix:
    """The context of a MATPYTHON."""

    def __init__(self, frame: Frame) -> None:
        self.frame = frame

    def mult(self, mat: Mat, x: Vec, y: Vec) -> None:
        with one_blas_thread():
            self.frame.multiply(x.array_r, y.array_w, transpose=False)

    def multTranspose(self, mat: Mat, x: Vec, y: Vec) -> None:
        with one_blas_thread():
            self.frame.multiply(x.array_r, y.array_w, transpose=True)

    multHermitian = multTranspose

    def getDiagonal(self, mat: Mat, out: Vec) -> None:
        out.array_w[...] = self.frame.diagonal()

    def view(self, mat: Mat, viewer: Viewer) -> None:
        system = self.frame.system
        weights, betas = system.time.matrix.weights, [a.beta for a in system.mesh.axes]
        if viewer.getType() == PETSc.Viewer.Type.BINARY and isinstance(self.frame, NaturalFrame):
            assembled = assemble_if_it_fits(self.frame, "aij")
            assembled.view(viewer)
            assembled.destroy()
        print_lines(
            viewer,
            f"all-at-once matrix, matrix-free: {system.levels} "
            f"L{weights.degree} levels, nx = {_joined(system.mesh.sizes.nx)}, "
            f"alpha = {weights.alpha:g}, beta = {_joined(betas)}",
            f"vectors hold {self.frame.description}",
            f"ranks per axis: {_joined(system.layout.parts)}; "
            f"time products: {system.time.description}",
        )


def _joined(values: Sequence[float]) -> str:
    return ",".join(f"{value:.10g}" for value in values)


def print_lines(viewer: Viewer, *lines: str) -> None:
    """Prints indented lines, if `viewer` takes text."""
    if viewer.getType() == PETSc.Viewer.Type.ASCII:
        for line in lines:
            viewer.printfASCII(f"  {line}\n")


def shell_matrix(frame: Frame) -> Mat:
    """A new MATPYTHON for the vectors of `frame`. Collective."""
    comm = frame.layout.comm
    matrix = PETSc.Mat().createPython((frame.sizes, frame.sizes), AllAtOnceMatrix(frame), comm=comm)
    matrix.setUp()
    matrix.assemble()
    matrix.setAttr(FRAME_ATTRIBUTE, frame)
    return matrix


def frame_of(pc: PC, name: str) -> Frame:
    """The frame of the matrix that `pc`, which is the preconditioner `name`, belongs to."""
    for matrix in pc.getOperators()[::-1]:
        frame = matrix.getAttr(FRAME_ATTRIBUTE) if matrix else None
        if frame is not None:
            return frame
    raise InputError(
        f"blochtorrey.{name} needs a matrix from AllAtOnceSystem (its operator, or the result of "
        "assemble) among the operators of its KSP"
    )
