"""M̃ with entries: the sum of its terms' entries, a few rows at a time."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from blochtorrey.discrete.mesh import Mesh
from blochtorrey.errors import TooLargeError
from blochtorrey.numerics.chunks import spans
from blochtorrey.runtime import memory
from blochtorrey.runtime.petsc import Mat, PETSc, logged
from blochtorrey.shells.frames import FRAME_ATTRIBUTE, NaturalFrame

MATRIX_TYPES = ("aij", "dense")
INDEX_BYTES = np.dtype(PETSc.IntType).itemsize
LARGEST_INDEX = int(np.iinfo(PETSc.IntType).max)
_ENTRIES_AT_ONCE = 2**20


def entry_count(mesh: Mesh, alpha: float, levels: int, kind: str) -> float:
    """The number of entries of the matrix for `levels` levels of `mesh`, stored as `kind`."""
    unknowns = math.prod(mesh.points) * levels
    if kind == "dense":
        return float(unknowns) ** 2
    in_time = min(3, (levels + 1) / 2) if alpha == 1 else (levels + 1) / 2
    in_space = sum(min(axis.size - 1, 2 * axis.operator.reach) for axis in mesh.axes)
    return unknowns * (in_time + in_space)


def matrix_bytes(entries_per_rank: float, kind: str) -> float:
    """The memory for so many entries. More than PETSc can index are refused."""
    if entries_per_rank > LARGEST_INDEX:
        raise TooLargeError(
            f"the assembled matrix is too large: it needs memory for {entries_per_rank:.2g} "
            "entries per rank, more than this PETSc can index; "
            "use a smaller grid or the default solver"
        )
    return entries_per_rank * (8 if kind == "dense" else 8 + INDEX_BYTES)


def assemble_if_it_fits(frame: NaturalFrame, kind: str) -> Mat:
    """`assemble`, after a check of the memory at hand."""
    system, comm = frame.system, frame.layout.comm
    alpha, levels = system.time.matrix.weights.alpha, system.levels
    entries = entry_count(system.mesh, alpha, levels, kind) / comm.size
    memory.require(comm, matrix_bytes(entries, kind) + 8 * levels**2, f"the {kind} matrix")
    return assemble(frame, kind)


def assemble(frame: NaturalFrame, kind: str) -> Mat:
    """A new PETSc matrix of the type `kind`, in the paper's ordering. Collective."""
    system, order, comm = frame.system, frame.order, frame.layout.comm
    sizes, first_row = (frame.sizes, frame.sizes), order.points.start * system.levels
    with logged("BTAssemble"):
        first, *others = (term.entries(order) for term in system.terms)
        per_point = system.levels * (sum(frame.layout.points) + system.levels)
        parts = spans(len(order.points), _ENTRIES_AT_ONCE // per_point)
        blocks = deque(sum((rows(part) for rows in others), first(part)) for part in parts)
        if kind == "dense":
            matrix = PETSc.Mat().createDense(sizes, comm=comm)
        else:
            counts = _entries_by_row(blocks, first_row, first_row + frame.size)
            matrix = PETSc.Mat().createAIJ(sizes, nnz=counts, comm=comm)
        matrix.setUp()
        while blocks:  # each is freed as PETSc's copy grows
            block = blocks.popleft()
            matrix.setValuesIJV(
                block.indptr.astype(PETSc.IntType),
                block.indices.astype(PETSc.IntType),
                block.data,
                rowmap=np.arange(first_row, first_row + block.shape[0], dtype=PETSc.IntType),
            )
            first_row += block.shape[0]
        matrix.assemble()
    matrix.setAttr(FRAME_ATTRIBUTE, frame)
    return matrix


def _entries_by_row(
    blocks: Iterable[sparse.csr_array], start: int, stop: int
) -> tuple[np.ndarray | int, ...]:
    """How many lie inside this rank's own columns, from `start` to `stop`, and outside them."""
    counts = []
    for block in blocks:
        inside = np.diff(block[:, start:stop].indptr)
        counts.append([inside, np.diff(block.indptr) - inside])
    return tuple(np.hstack(counts).astype(PETSc.IntType)) if counts else (0, 0)
