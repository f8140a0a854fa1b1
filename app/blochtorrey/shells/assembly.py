"""M̃ with entries, built from its Kronecker factors a few rows at a time."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from blochtorrey.errors import TooLargeError
from blochtorrey.model.problem import Problem, terms_of
from blochtorrey.numerics import riesz
from blochtorrey.numerics.chunks import spans
from blochtorrey.runtime import memory
from blochtorrey.runtime.petsc import PETSc, logged
from blochtorrey.shells.frames import FRAME_ATTRIBUTE, NaturalFrame

MATRIX_TYPES = ("aij", "dense")
INDEX_BYTES = np.dtype(PETSc.IntType).itemsize
LARGEST_INDEX = int(np.iinfo(PETSc.IntType).max)
_ENTRIES_AT_ONCE = 2**20


def reaches(problem: Problem, points: tuple[int, ...]) -> list[int]:
    """How many neighbours on each side a row of each axis's G has."""
    betas = terms_of(problem).beta
    return [min(n - 1, 1 if beta == 2 else n) for n, beta in zip(points, betas, strict=True)]


def entry_count(problem: Problem, points: tuple[int, ...], levels: int, kind: str) -> float:
    unknowns = math.prod(points) * levels
    if kind == "dense":
        return float(unknowns) ** 2
    in_time = min(3, (levels + 1) / 2) if problem.alpha == 1 else (levels + 1) / 2
    in_space = sum(min(n - 1, 2 * r) for n, r in zip(points, reaches(problem, points), strict=True))
    return unknowns * (in_time + in_space)


def matrix_bytes(entries_per_rank: float, kind: str) -> float:
    if entries_per_rank > LARGEST_INDEX:
        raise TooLargeError(
            f"the assembled matrix is too large: it needs memory for {entries_per_rank:.2g} "
            "entries per rank, more than this PETSc can index; "
            "use a smaller grid or the default solver"
        )
    return entries_per_rank * (8 if kind == "dense" else 8 + INDEX_BYTES)


def assemble_if_it_fits(frame: NaturalFrame, kind: str) -> Any:
    grid, levels = frame.system.grid, len(frame.system.levels)
    entries = entry_count(grid.problem, grid.sizes.points, levels, kind) / grid.comm.size
    memory.require(grid.comm, matrix_bytes(entries, kind) + 8 * levels**2, f"the {kind} matrix")
    return assemble(frame, kind)


def assemble(frame: NaturalFrame, kind: str) -> Any:
    """Without the extra diagonal of Newton's method."""
    system, comm = frame.system, frame.system.grid.comm
    rows = _Rows(frame)
    sizes = (frame.sizes, frame.sizes)
    with logged("BTAssemble"):
        if kind == "dense":
            matrix = PETSc.Mat().createDense(sizes, comm=comm)
        else:
            matrix = PETSc.Mat().createAIJ(sizes, nnz=rows.preallocation(), comm=comm)
        matrix.setUp()
        per_point = len(system.levels) * (sum(system.layout.points) + len(system.levels))
        for part in spans(len(frame.order.points), _ENTRIES_AT_ONCE // per_point):
            block, first = rows.block(part), frame.order.points[part].start * len(system.levels)
            matrix.setValuesIJV(
                block.indptr.astype(PETSc.IntType),
                block.indices.astype(PETSc.IntType),
                block.data,
                rowmap=np.arange(first, first + block.shape[0], dtype=PETSc.IntType),
            )
        matrix.assemble()
    matrix.setAttr(FRAME_ATTRIBUTE, frame)
    return matrix


class _Rows:
    """This rank's rows of Σ κ_a G_a ⊗ I + I ⊗ A_t."""

    def __init__(self, frame: NaturalFrame) -> None:
        system, grid = frame.system, frame.system.grid
        self._owned, self._points = frame.order.points, system.layout.points
        self._levels = len(system.levels)
        self._time = sparse.csr_array(system.time.dense())
        self._reaches = reaches(grid.problem, self._points)
        self._weights = list(map(riesz.weights, grid.terms.beta, self._points))
        self._factors = [
            frame.enter(np.broadcast_to(factor, system.shape)).reshape(-1, self._levels)
            for factor in system.diffusivity.factors
        ]

    def _space(self, axis: int, part: slice) -> Any:
        """Rows of this axis's G, extended to all of space, for some of this rank's points."""
        flat = np.array(self._owned[part], dtype=np.int64)
        count, stride = self._points[axis], math.prod(self._points[axis + 1 :])
        moves = np.arange(-self._reaches[axis], self._reaches[axis] + 1)
        reached = (flat // stride % count)[:, None] + moves
        row, move = np.nonzero((reached >= 0) & (reached < count))
        entries = self._weights[axis][abs(moves[move])], (row, flat[row] + moves[move] * stride)
        return sparse.csr_array(entries, shape=(len(flat), math.prod(self._points)))

    def block(self, part: slice) -> Any:
        points = self._owned[part]
        selection = sparse.eye_array(len(points), math.prod(self._points), k=points.start)
        block = sparse.kron(selection, self._time, "csr")
        for axis, factor in enumerate(self._factors):
            spread = sparse.kron(self._space(axis, part), sparse.eye_array(self._levels), "csr")
            spread.data *= np.repeat(factor[part].ravel(), np.diff(spread.indptr))
            block = block + spread
        return block

    def preallocation(self) -> Any:
        """Entries per row, inside and outside this rank's own columns."""
        flat = np.array(self._owned, dtype=np.int64)
        inside, outside = np.zeros((2, len(flat)), dtype=np.int64)
        for axis, (count, reach) in enumerate(zip(self._points, self._reaches, strict=True)):
            stride = math.prod(self._points[axis + 1 :])
            place = flat // stride % count
            down, up = np.minimum(place, reach), np.minimum(count - 1 - place, reach)
            own = np.minimum(down, (flat - self._owned.start) // stride)
            own += np.minimum(up, (self._owned.stop - 1 - flat) // stride)
            inside += own
            outside += down + up - own
        counts = inside[:, None] + np.diff(self._time.indptr), np.repeat(outside, self._levels)
        return tuple(c.ravel().astype(PETSc.IntType) for c in counts) if len(flat) else (0, 0)
