"""Baselines for pores and composites: finite volumes and L1 steps, in plain petsc4py.

The domain is the unit box at β = 2, with one cell for each voxel, and the run ends at t = 1.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

ALPHA, SLOW_KAPPA = 0.7, 1e-3
_HIERARCHY_SERVES = 4  # the ratio of shifts


@dataclass(frozen=True)
class RandomMedium:
    """Smoothed noise on `size` voxels along each axis, cut at a level into pores and solid.

    If it is `porous`, the pores start at u = 0 and fill from u = 1 at x = 0, while u = 0 at x = 1.
    If it is a `composite`, the solid conducts with SLOW_KAPPA, and u = x relaxes in a closed box.
    """

    kind: str
    dimension: int
    size: int
    steps: int = 32

    @property
    def pores(self) -> np.ndarray:
        noise = np.random.default_rng(0).normal(size=(self.size,) * self.dimension)
        smooth = ndimage.gaussian_filter(noise, 2.5, mode="wrap")
        return smooth > np.quantile(smooth, 0.35 if self.dimension == 2 else 0.55)


def last_level(medium: RandomMedium) -> np.ndarray:
    """u in each voxel, or NaN in those that don't conduct."""
    pores, size = medium.pores, medium.size
    x = np.broadcast_to((np.arange(size) + 0.5) / size, pores.shape).T
    if medium.kind == "composite":
        matrix = _conduction(np.where(pores, 1, SLOW_KAPPA))
        return _march(medium, matrix, np.zeros(x.size), x.ravel()).reshape(x.shape)
    to_face = 2.0 * size**2
    inflow, outflow = to_face * (x < 1 / size), to_face * (x > 1 - 1 / size)
    matrix = _conduction(1.0 * pores) + sparse.diags_array((inflow + outflow).ravel())
    inside, u = pores.ravel(), np.full(x.shape, np.nan)
    matrix = sparse.csr_array(matrix)[inside][:, inside]
    u[pores] = _march(medium, matrix, inflow[pores], np.zeros(pores.sum()))
    return u


def _conduction(kappa: np.ndarray) -> sparse.csr_array:
    """−div κ grad, with the harmonic mean of κ between neighbours and no flux out of the box."""
    numbers, flat = np.arange(kappa.size).reshape(kappa.shape), kappa.ravel()
    lines = [np.moveaxis(numbers, axis, 0) for axis in range(kappa.ndim)]
    low = np.concatenate([line[:-1].ravel() for line in lines])
    high = np.concatenate([line[1:].ravel() for line in lines])
    conducts = flat[low] * flat[high] > 0
    low, high = low[conducts], high[conducts]
    conductance = 2 * len(kappa) ** 2 / (1 / flat[low] + 1 / flat[high])
    upper = sparse.csr_array((conductance, (low, high)), (kappa.size,) * 2)
    between = upper + upper.T
    return sparse.csr_array(sparse.diags_array(between.sum(axis=1)) - between)


def _march(
    medium: RandomMedium, space: sparse.csr_array, forcing: np.ndarray, u: np.ndarray
) -> np.ndarray:
    """Graded steps by CG, with each step's own Cholesky factors in 2D and with GAMG in 3D."""
    from petsc4py import PETSc  # only a baseline's own process needs it

    rows = sparse.csr_array(space + sparse.eye_array(len(u)))
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    matrix, shift = PETSc.Mat().createAIJ(rows.shape, csr=csr, comm=PETSc.COMM_SELF), 1.0
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.setTolerances(rtol=1e-9)
    ksp.setInitialGuessNonzero(True)
    pc, is_factored = ksp.getPC(), medium.dimension == 2
    pc.setType("cholesky" if is_factored else "gamg")
    if is_factored:
        has_cholmod = PETSc.Sys.hasExternalPackage("suitesparse")
        pc.setFactorSolverType("cholmod" if has_cholmod else "petsc")
        pc.setFactorOrdering("external" if has_cholmod else "nd")

    times = np.arange(4.0, medium.steps + 5) ** (3 / ALPHA - 1)
    times = (times - times[0]) / np.ptp(times)
    increments, set_up_for = np.zeros((medium.steps + 1, len(u))), math.inf
    unknown, rhs = matrix.createVecs()
    for level in range(1, medium.steps + 1):
        past = times[: level + 1]
        weights = np.diff(-((past[-1] - past) ** (1 - ALPHA))) / np.diff(past)
        weights /= math.gamma(2 - ALPHA)
        matrix.shift(weights[-1] - shift)
        shift = weights[-1]
        if is_factored or _HIERARCHY_SERVES * shift < set_up_for:
            set_up_for = shift
        pc.setReusePreconditioner(set_up_for != shift)
        rhs.array_w[...] = forcing + shift * u - weights[:-1] @ increments[1:level]
        unknown.array_w[...] = u + increments[level - 1]
        ksp.solve(rhs, unknown)
        if ksp.getConvergedReason() < 0:  # GAMG keeps its first bounds on the eigenvalues
            pc.setType("none")
            pc.setType("gamg")
            unknown.array_w[...], set_up_for = u, shift
            ksp.solve(rhs, unknown)
        increments[level] = unknown.array_r - u
        u = u + increments[level]
    for each in (ksp, matrix, unknown, rhs):
        each.destroy()
    return u
