"""M̃ with entries: the sum of its terms' entries, a few rows at a time."""

import math
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.terms.lines import reached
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
    """Of the matrix for `levels` levels of `mesh`, stored as `kind`."""
    unknowns = math.prod(mesh.points) * levels
    if kind == "dense":
        return float(unknowns) ** 2
    in_time = min(3, (levels + 1) / 2) if alpha == 1 else (levels + 1) / 2
    in_space = sum(min(axis.operator.size - 1, 2 * axis.operator.reach) for axis in mesh.axes)
    return unknowns * (in_time + in_space)


def matrix_bytes(entries_per_rank: float, kind: str) -> float:
    if entries_per_rank > LARGEST_INDEX:
        raise TooLargeError(
            f"the assembled matrix is too large: it needs memory for {entries_per_rank:.2g} "
            "entries per rank, more than this PETSc can index; "
            "use a smaller grid or the default solver"
        )
    return entries_per_rank * (8 if kind == "dense" else 8 + INDEX_BYTES)


def assemble_if_it_fits(frame: NaturalFrame, kind: str) -> Mat:
    system, comm = frame.system, frame.layout.comm
    alpha, levels = system.time.matrix.weights.alpha, system.levels
    entries = entry_count(system.mesh, alpha, levels, kind) / comm.size
    memory.require(comm, matrix_bytes(entries, kind) + 8 * levels**2, f"the {kind} matrix")
    return assemble(frame, kind)


def assemble(frame: NaturalFrame, kind: str) -> Mat:
    """A new PETSc matrix of the type `kind`, in the paper's ordering. Collective."""
    system, order, comm = frame.system, frame.order, frame.layout.comm
    sizes = (frame.sizes, frame.sizes)
    with logged("BTAssemble"):
        terms = [term.entries(order) for term in system.terms]
        per_point = system.levels * (sum(frame.layout.points) + system.levels)
        parts = list(spans(len(order.points), _ENTRIES_AT_ONCE // per_point))

        def block_of(part: slice) -> sparse.csr_array:
            return sum((rows(part) for rows in terms[1:]), terms[0](part))

        if kind == "dense":
            matrix = PETSc.Mat().createDense(sizes, comm=comm)
        else:
            is_plain = frame.layout is system.grid.layout
            counts = _preallocation(frame) if is_plain else _counted(frame, map(block_of, parts))
            matrix = PETSc.Mat().createAIJ(sizes, nnz=counts, comm=comm)
        matrix.setUp()
        for part in parts:
            block = block_of(part)
            first = order.points[part].start * system.levels
            matrix.setValuesIJV(
                block.indptr.astype(PETSc.IntType),
                block.indices.astype(PETSc.IntType),
                block.data,
                rowmap=np.arange(first, first + block.shape[0], dtype=PETSc.IntType),
            )
        matrix.assemble()
    matrix.setAttr(FRAME_ATTRIBUTE, frame)
    return matrix


def _counted(
    frame: NaturalFrame, blocks: Iterable[sparse.csr_array]
) -> tuple[np.ndarray | int, ...]:
    """As `_preallocation`, from the entries themselves."""
    first, counts = frame.order.points.start * frame.system.levels, []
    for block in blocks:
        inside = np.diff(block[:, first : first + frame.size].indptr)
        counts.append([inside, np.diff(block.indptr) - inside])
    return tuple(np.hstack(counts).astype(PETSc.IntType)) if counts else (0, 0)


def _preallocation(frame: NaturalFrame) -> tuple[np.ndarray | int, ...]:
    """Entries per row, inside and outside this rank's own columns."""
    system, owned, points = frame.system, frame.order.points, frame.layout.points
    if not owned:
        return 0, 0
    flat = np.array(owned, dtype=np.int64)
    inside, outside = np.zeros((2, len(flat)), dtype=np.int64)
    for number, axis in enumerate(system.mesh.axes):
        stride = math.prod(points[number + 1 :])
        for part in spans(len(flat), _ENTRIES_AT_ONCE // (2 * axis.operator.reach + 1)):
            places = flat[part] // stride % points[number]
            rows, others = reached(axis.operator, places)
            columns = flat[part][rows] + (others - places[rows]) * stride
            is_own = (columns >= owned.start) & (columns < owned.stop)
            inside[part] += np.bincount(rows[is_own], minlength=len(places)) - 1
            outside[part] += np.bincount(rows[~is_own], minlength=len(places))
    in_time = np.diff(system.time.pattern.indptr)
    counts = inside[:, None] + in_time, np.repeat(outside, system.levels)
    return tuple(count.ravel().astype(PETSc.IntType) for count in counts)
