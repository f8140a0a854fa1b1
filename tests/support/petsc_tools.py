"""Whole vectors and matrices on every rank, so that all ranks pass or fail together."""

import numpy as np

from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import MPI, PETSc

WORLD = MPI.COMM_WORLD


def whole(vector):
    return np.concatenate(WORLD.allgather(vector.array_r.copy()))


def applied(operation, matrix, values):
    x, y = matrix.createVecs()
    x.array_w[...] = values[slice(*x.getOwnershipRange())]
    operation(x, y)
    result = whole(y)
    x.destroy()
    y.destroy()
    return result


def ksp_for(*operators, **options):
    ksp = PETSc.KSP().create()
    ksp.setOperators(*operators)
    with Options().overridden(options):
        ksp.setFromOptions()
        ksp.setUp()
    return ksp
