"""Exact solves with a sparse diffusion term K, from PETSc's LU factors on every rank."""

import weakref

import numpy as np
from scipy import sparse

from blochtorrey.discrete.terms.diffusion import DiffusionTerm
from blochtorrey.parallel.natural import NaturalOrder
from blochtorrey.runtime.petsc import Mat, PETSc

_MOST_KEPT = 2**24  # entries of all the factors that wait for the next iteration
_ROUND_OFF = 1e-15  # of the diagonal; added, so that a closed part never has a zero pivot


class Factors:
    """Making this is collective, and solving is not."""

    def __init__(self, term: DiffusionTerm) -> None:
        layout = term.grid.layout
        own = term.entries(NaturalOrder(layout, 1))(slice(0, None))
        whole = sparse.csr_array(sparse.vstack(layout.comm.allgather(own)))
        self._matrix = whole + sparse.diags_array(_ROUND_OFF * whole.diagonal())
        self._kept: dict[tuple[bytes, bool], Mat] = {}
        self._kept_entries = 0.0
        weakref.finalize(self, _destroy, self._kept)  # PETSc 3.18 would keep them until it ends

    def solve(self, x: np.ndarray, block: np.ndarray, transpose: bool) -> None:
        factors, size = self._factors(block, transpose), self._matrix.shape[0]
        unknown, known = factors.createVecs()
        for case in np.moveaxis(x.reshape(len(block), -1, size), 1, 0):
            for part in (case.real, case.imag) if np.iscomplexobj(x) else (case,):
                known.array_w[...] = part.T.ravel()
                factors.solve(known, unknown)
                part[...] = unknown.array_r.reshape(size, -1).T
        unknown.destroy()
        known.destroy()

    def _factors(self, block: np.ndarray, transpose: bool) -> Mat:
        key = (block.tobytes(), transpose)
        if key not in self._kept:
            if self._kept_entries > _MOST_KEPT:  # the latest is the one that equal steps reuse
                _, latest = self._kept.popitem()
                self._kept_entries -= _entries(latest)
                latest.destroy()
            self._kept[key] = _factored(self._matrix.T if transpose else self._matrix, block)
            self._kept_entries += _entries(self._kept[key])
        return self._kept[key]


def _factored(diffusion: sparse.csr_array, block: np.ndarray) -> Mat:
    in_time = sparse.kron(sparse.eye_array(diffusion.shape[0]), block, "csr")
    rows = sparse.csr_array(sparse.kron(diffusion, np.eye(len(block)), "csr") + in_time)
    rows.sort_indices()
    indices = (each.astype(PETSc.IntType) for each in (rows.indptr, rows.indices))
    matrix = PETSc.Mat().createAIJ(rows.shape, csr=(*indices, rows.data), comm=PETSc.COMM_SELF)
    order = matrix.getOrdering("nd")
    # PETSc's test for a zero pivot is absolute, and the entries have the units of κ.
    matrix.factorLU(*order, {"fill": 5.0, "zeropivot": 1e-300})
    for each in order:
        each.destroy()
    return matrix


def _destroy(kept: dict[tuple[bytes, bool], Mat]) -> None:
    for factors in kept.values():
        factors.destroy()


def _entries(factors: Mat) -> float:
    return factors.getInfo()["nz_used"]
