"""The media on which every term, boundary condition and level solver is checked.

Each has a dense K and forcing from `wall_reference` or `leaky_reference`, which use none of the
package. A new kind of term, condition or solver needs a medium here in which it occurs; the suite
fails until it has one.
"""

import math
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
from coating import Coating
from dense_lu import DenseLU
from new_terms import Absorption, Drift, Extended

import wall_cases
from blochtorrey.discrete import space_operator
from blochtorrey.discrete.compartments.equation import equation_of
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.model.boundary import table
from blochtorrey.model.sizes import Sizes
from blochtorrey.shells.level import choice
from leaky_reference import Band, Compartments, Cooling, Leaky
from petsc_tools import WORLD
from wall_cases import COMB, CONSERVATIVE, FLUX, MIRROR, PLANE, RING, faces, moving, smooth, wave

NT = 4


def insulated(x, *others):
    return np.where(x < 0.4, 1e-4, 1.5)


def parted(permeability, *parts):
    """Compartments, each from its region and its κ."""
    tables = [
        {"name": name, "region": region, "kappa": kappa}
        for name, (region, kappa) in zip("abc", parts, strict=False)
    ]
    tables[0] |= {"initial": 2.0, "source": smooth}
    return {"compartments": tables, "permeability": permeability}


COATED = {"coating": smooth, "behind": wave}
COOLED, FANNED = Cooling("0.5 + x*x", "cos(x + 2*t)"), Cooling("1 + x + 3*t", "x - t")
MIRRORS = (MIRROR, MIRROR)

# Each has β and nx for every axis, and its other keys.
MEDIA = wall_cases.CASES | {
    "the paper's": ([1.5], [8], {}),
    "insulator": ([2.0], [7], {"kappa": insulated, **CONSERVATIVE, **faces((MIRROR, FLUX))}),
    "fractional insulator": (
        [1.5],
        [7],
        {"kappa": insulated, **CONSERVATIVE, **faces((1.0, FLUX))},
    ),
    "pores": ([2.0, 2.0], [5, 4], {"region": COMB, "kappa": smooth, **faces(region=MIRROR)}),
    "sparse Dirichlet wall": ([2.0, 2.0], [5, 4], {"region": PLANE, "kappa": [smooth, 2.0]}),
    "Robin": ([2.0, 1.6], [4, 5], {"kappa": smooth, **faces((COOLED, wave), (COATED, FANNED))}),
    "Robin in a region": (
        [1.5, 2.0],
        [5, 4],
        {"region": PLANE, "kappa": moving, **CONSERVATIVE}
        | faces((COOLED, None), RING, region=MIRROR),
    ),
    "Robin wall": (
        [1.6, 2.0],
        [5, 3],
        {"region": Band(0, 0.06, 0.77), "kappa": [smooth, 2.0], **CONSERVATIVE}
        | faces(MIRRORS, RING, region=FANNED),
    ),
    "coated wall": (
        [2.0],
        [5],
        {"region": Band(0, -1, 0.8), **faces((FLUX, MIRROR), region=COATED)},
    ),
    "wall with a flux": ([1.4], [5], {"region": Band(0, 0.25, 2), **faces(MIRRORS, region=FLUX)}),
    "membrane": (
        [2.0],
        [5],
        parted(3.0, (Band(0, -1, 0.46), 0.4), (Band(0, 0.46, 2), smooth)) | faces((wave, COOLED)),
    ),
    "membranes on a ring": (
        [1.5],
        [7],
        parted(2.0, (Band(0, 0, 0.33), 0.4), (Band(0, 0.33, 0.69), 1.5), (Band(0, 0.69, 1), 0.7))
        | faces(RING),
    ),
    "membrane across x": (
        [2.0, 2.0],
        [4, 3],
        parted(5.0, (Band(0, -1, 0.58), [0.4, 0.9]), (Band(0, 0.58, 2), 1.5))
        | faces(MIRRORS, RING),
    ),
    "membrane across y": (
        [1.8, 1.5],
        [3, 4],
        parted(0.7, (Band(1, -2, -0.36), moving), (Band(1, -0.36, 1), 1.5))
        | faces((FLUX, COOLED), (MIRROR, wave)),
    ),
    "drift": ([1.7, 2.0], [5, 4], {"velocity": 0.9, **faces((wave, MIRROR), (MIRROR, MIRROR))}),
    "drift on a ring": ([2.0], [6], {"kappa": smooth, "velocity": moving, **faces(RING)}),
    "absorption": (
        [1.5, 2.0],
        [5, 4],
        {"region": PLANE, "absorption": moving, **faces(region=MIRROR)},
    ),
}

# These have no dense reference, so their terms are checked against their own entries and claims.
DISC, BALL = "hypot(x - 0.15, y + 0.2) < 0.43", "x^2 + y^2 + (z - 1.4)^2 < 0.5"
CURVED = {
    "curved membranes": (
        [2.0, 2.0],
        [5, 6],
        parted(4.0, (DISC, 0.4), ("x + y < 0.3", smooth), (None, 1.5)) | faces(RING, MIRRORS),
    ),
    "curved membrane and wall": (
        [1.5, 1.8],
        [5, 5],
        parted(1e6, (DISC, moving), (None, [1.5, 0.3]))
        | {"region": "x^2 + y^2 < 0.9", **faces(region=FANNED)},
    ),
    "curved membrane in 3d": (
        [2.0, 1.7, 2.0],
        [3, 4, 3],
        parted(2.0, (BALL, 0.4), (None, 1.5)) | faces(MIRRORS, MIRRORS, RING),
    ),
}


@contextmanager
def registered(*kinds):
    """The one line that each of the examples would add to its list."""
    lists = {Coating: table.CONDITIONS, DenseLU: choice.LEVEL_SOLVERS}
    lists |= dict.fromkeys((Absorption, Drift), space_operator.ADDED_TERMS)
    with ExitStack() as undo:
        for kind in kinds:
            lists[kind].insert(0, kind)
            undo.callback(lists[kind].remove, kind)
        yield


class Reference(Leaky):
    """With the examples' absorption and drift."""

    def _space(self, t):
        matrix, forcing = super()._space(t)
        size, wraps = self.shape[0], self.faces[0][0] == "periodic"
        upwind = np.eye(size) - np.eye(size, k=-1) - wraps * np.eye(size, k=size - 1)
        slopes = np.kron(upwind, np.eye(len(matrix) // size)) / self.h[0]
        rate, speed = (self.sampled(self.keys.get(k, 0.0), t) for k in ("absorption", "velocity"))
        return matrix + np.diag(rate) + speed[:, None] * slopes, forcing


@cache
def _keys_and_reference(name):
    beta, nx, keys = (MEDIA | CURVED)[name]
    common = {"alpha": 0.6, "beta": beta, "domain": wall_cases.DOMAIN[: len(nx)], "t_final": 0.7}
    keys = {**common, "kappa": 0.8, "initial": wall_cases.initial, "source": wave, **keys}
    if name in CURVED:
        return keys, nx, None
    reference = (Compartments if "compartments" in keys else Reference)(nx, NT, **keys)
    if "compartments" in keys:
        keys["compartments"] = list(map(_as_given, keys["compartments"]))
    return _as_given(keys), nx, reference


def _as_given(keys):
    return keys | ({"region": keys["region"].given} if "region" in keys else {})


class Case:
    """One medium on all ranks, beside its reference. Dense arrays are indexed [level, point]."""

    def __init__(self, name):
        keys, self.nx, self.reference = _keys_and_reference(name)
        self.problem = Extended(**keys)
        mesh = Mesh(self.problem, Sizes(tuple(self.nx), NT))
        self.equation = equation_of(self.problem, mesh, WORLD)
        self.system, self.layout = self.equation.whole_system(), self.equation.layout
        self.instants = self.equation.timeline.main.sampled[2:]
        self.tolerance = 1e-7 if mesh.boundary.region else 1e-9  # a cut is found only so exactly
        if self.reference:
            dense = [self.reference.space(t) for t in self.instants.times]
            self.matrices, self.forcing = (
                self.reference.scale * np.array(a) for a in zip(*dense, strict=True)
            )

    def random(self, seed=0, levels=NT - 1):
        return np.random.default_rng(seed).normal(size=(levels, math.prod(self.layout.points)))

    def own(self, dense):
        return self.layout.own(dense.reshape(len(dense), *self.layout.points)).copy()

    def whole(self, x):
        shape = np.broadcast_shapes(np.shape(x), (1, *self.layout.shape))
        return self.layout.whole(np.broadcast_to(x, shape)).reshape(shape[0], -1)

    def agrees(self, found, expected):
        return np.abs(found - expected).max() <= self.tolerance * np.abs(expected).max()


@contextmanager
def opened(name):
    with registered(Coating, Absorption, Drift):
        yield Case(name)
