"""Exact solves with a sparse space operator K, from PETSc's LU factors on every rank.

The box's modes take about three iterations for each unit in the square root of κ's range, and stall
at a range of 10⁴. They also know nothing of the walls within a region. Factors serve such media,
on a grid that is easily factored: up to 512² or 34³ points.
"""

import math
import weakref
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from blochtorrey.discrete.medium import Contrast, Medium
from blochtorrey.discrete.system import System
from blochtorrey.parallel.natural import NaturalOrder
from blochtorrey.runtime.petsc import Mat, PETSc
from blochtorrey.shells.level.blend import constants_for
from blochtorrey.shells.level.solver import ReplicatedSolver

_MOST_POINTS = 2**18
_WIDEST_CUT = 1200  # points in a plane that halves the grid, among which the factors are full
_ITERATION = 15  # its cost for each point, where a factorization's is that plane's points cubed
_INTRICATE = 1.9  # pieces per line; a ring has fewer, and a box with a wall across it has 2
_MOST_HELD = 2**24  # entries of all the factors that wait for the next iteration
_BYTES_PER_ENTRY = 16
_ROUND_OFF = 1e-15  # of the diagonal; added, so that a closed part never has a zero pivot


class SparseLU(ReplicatedSolver):
    """Each distinct shift is factored in nested dissection order, and held while there is room."""

    description = "exact, by sparse LU factors on every rank"

    def __init__(self, system: System, bases: Sequence[str]) -> None:
        super().__init__(system, bases)
        self._matrix = self.space.once(SparseLU, self._whole_matrix)
        self._held: dict[tuple[bytes, bool], Mat] = {}
        self._held_entries = 0.0
        weakref.finalize(self, _destroy, self._held)  # PETSc 3.18 would keep them until it ends

    @classmethod
    def suits(cls, medium: Medium) -> bool:
        is_sparse = medium.has_exchanges and medium.is_local
        if not is_sparse or medium.size > _MOST_POINTS or _cut(medium) > _WIDEST_CUT:
            return False
        by_modes = _ITERATION * _slow_iterations(medium) * medium.size / medium.ranks
        return medium.change_in_time <= cls.most_change_in_time and _cut(medium) ** 3 <= by_modes

    @classmethod
    def bytes(cls, medium: Medium, shifts: int, block: int) -> float:
        """The fill of nested dissection is fitted to PETSc's on squares and cubes."""
        cut, dimension = _cut(medium), len(medium.points)
        per_row = 2 * dimension + 1
        filled = per_row + 6 * math.log2(cut) + (9 * math.sqrt(cut) if dimension == 3 else 0)
        matrix, factors = (block**2 * medium.size * count for count in (per_row, filled))
        return _BYTES_PER_ENTRY * (4 * matrix + min(shifts * factors, _MOST_HELD + factors))

    def solve_whole(self, x: np.ndarray, block: np.ndarray, transpose: bool) -> None:
        factors = self._factors(block, transpose)
        unknown, known = factors.createVecs()
        for case in np.moveaxis(x, 1, 0):
            for part in (case.real, case.imag) if np.iscomplexobj(x) else (case,):
                known.array_w[...] = part.T.ravel()
                factors.solve(known, unknown)
                part[...] = unknown.array_r.reshape(x.shape[-1], -1).T
        unknown.destroy()
        known.destroy()

    def _whole_matrix(self) -> sparse.csr_array:
        own = self.space.entries(NaturalOrder(self.layout, 1))(slice(0, None))
        whole = sparse.csr_array(sparse.vstack(self.layout.comm.allgather(own)))
        return whole + sparse.diags_array(_ROUND_OFF * whole.diagonal())

    def _factors(self, block: np.ndarray, transpose: bool) -> Mat:
        key = (block.tobytes(), transpose)
        if key not in self._held:
            if self._held_entries > _MOST_HELD:  # the latest is the one that equal steps reuse
                _, latest = self._held.popitem()
                self._held_entries -= _entries(latest)
                latest.destroy()
            self._held[key] = _factored(self._matrix.T if transpose else self._matrix, block)
            self._held_entries += _entries(self._held[key])
        return self._held[key]


def _cut(medium: Medium) -> float:
    return medium.size / max(medium.points)


def _slow_iterations(medium: Medium) -> float:
    """Roughly how many iterations the box's modes would take, or 0 if they serve well."""
    low, high = medium.kappa_range
    for_kappa = 3 * math.sqrt(high / low) if medium.contrast is Contrast.HIGH else 0.0
    is_blended_at_wall = medium.has_dirichlet_wall and constants_for(medium.kappa_range) > 1
    if medium.pieces_per_line > _INTRICATE or is_blended_at_wall:
        return max(for_kappa, 25 * medium.pieces_per_line)
    return for_kappa


def _factored(space: sparse.csr_array, block: np.ndarray) -> Mat:
    in_time = sparse.kron(sparse.eye_array(space.shape[0]), block, "csr")
    rows = sparse.csr_array(sparse.kron(space, np.eye(len(block)), "csr") + in_time)
    rows.sort_indices()
    indices = (each.astype(PETSc.IntType) for each in (rows.indptr, rows.indices))
    matrix = PETSc.Mat().createAIJ(rows.shape, csr=(*indices, rows.data), comm=PETSc.COMM_SELF)
    order = matrix.getOrdering("nd")
    # PETSc's test for a zero pivot is absolute, and the entries have the units of κ.
    matrix.factorLU(*order, {"fill": 5.0, "zeropivot": 1e-300})
    for each in order:
        each.destroy()
    return matrix


def _destroy(held: dict[tuple[bytes, bool], Mat]) -> None:
    for factors in held.values():
        factors.destroy()


def _entries(factors: Mat) -> float:
    return factors.getInfo()["nz_used"]
