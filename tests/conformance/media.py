"""The media on which every term, boundary condition and level solver is checked.

Each has a dense K and forcing from `wall_reference`, which uses none of the package. A new kind of
term, condition or solver needs a medium here in which it occurs; the suite fails until it has one.
"""

from contextlib import ExitStack, contextmanager
from functools import cache
from unittest import mock

import numpy as np
from dense_lu import DenseLU
from new_terms import Absorption, Drift, Extended
from robin import Robin

import wall_cases
from blochtorrey.discrete import space_operator
from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.model.boundary import table
from blochtorrey.model.sizes import Sizes
from blochtorrey.shells.level import choice
from petsc_tools import WORLD
from wall_cases import COMB, CONSERVATIVE, FLUX, MIRROR, PLANE, RING, faces, moving, smooth, wave
from wall_reference import Dense, moved, value

NT = 4


def insulated(x, *others):
    return np.where(x < 0.4, 1e-4, 1.5)


COOLED = {"transfer": smooth, "ambient": wave}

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
    "Robin": ([2.0, 1.6], [4, 5], faces((COOLED, wave), (FLUX, COOLED))),
    "Robin in a region": (
        [1.5, 2.0],
        [5, 4],
        {"region": PLANE, "kappa": moving, **CONSERVATIVE}
        | faces((COOLED, None), RING, region=MIRROR),
    ),
    "drift": ([1.7, 2.0], [5, 4], {"velocity": 0.9, **faces((wave, MIRROR), (MIRROR, MIRROR))}),
    "drift on a ring": ([2.0], [6], {"kappa": smooth, "velocity": moving, **faces(RING)}),
    "absorption": (
        [1.5, 2.0],
        [5, 4],
        {"region": PLANE, "absorption": moving, **faces(region=MIRROR)},
    ),
}


@contextmanager
def registered(*kinds):
    """The one line that each of the examples would add to its list."""
    lists = {Robin: table.CONDITIONS, DenseLU: choice.LEVEL_SOLVERS}
    lists |= dict.fromkeys((Absorption, Drift), space_operator.ADDED_TERMS)
    with ExitStack() as undo:
        for kind in kinds:
            lists[kind].insert(0, kind)
            undo.callback(lists[kind].remove, kind)
        yield


class Reference(Dense):
    """With the examples' Robin faces, absorption and drift."""

    def _flux(self, i, axis, t, own, kappa):
        given = [
            {} if "transfer" in (d if isinstance(d, dict) else ()) else d for d in self.data[axis]
        ]
        with mock.patch.object(self, "data", {axis: [d or None for d in given]}):
            return super()._flux(i, axis, t, own, kappa)

    def _losses(self, i, line, axis, own, kappa, t):
        yield from super()._losses(i, line, axis, own, kappa, t)
        for side, data in enumerate(self.data[axis]):
            if isinstance(data, dict) and "transfer" in data and i == line[-side]:
                face, h = moved(self.points[i], axis, self.domain[axis][side]), self.h[axis]
                conductance = 1 / (1 / value(data["transfer"], *face, t) + h / 2 / own)
                area = self._open(self.points[i], axis, face[axis]) * h ** (self.beta[axis] - 1)
                yield area * conductance, value(data["ambient"], *face, t)

    def _space(self, t):
        matrix, forcing = super()._space(t)
        size, wraps = self.shape[0], self.faces[0][0] == "periodic"
        upwind = np.eye(size) - np.eye(size, k=-1) - wraps * np.eye(size, k=size - 1)
        slopes = np.kron(upwind, np.eye(len(matrix) // size)) / self.h[0]
        rate, speed = (self.sampled(self.keys.get(k, 0.0), t) for k in ("absorption", "velocity"))
        return matrix + np.diag(rate) + speed[:, None] * slopes, forcing


@cache
def _keys_and_reference(name):
    beta, nx, keys = MEDIA[name]
    common = {"alpha": 0.6, "beta": beta, "domain": wall_cases.DOMAIN[: len(nx)], "t_final": 0.7}
    keys = {**common, "kappa": 0.8, "initial": wall_cases.initial, "source": wave, **keys}
    reference = Reference(nx, NT, **keys)
    return keys | ({"region": keys["region"].given} if "region" in keys else {}), nx, reference


class Case:
    """One medium on all ranks, beside its reference. Dense arrays are indexed [level, point]."""

    def __init__(self, name):
        keys, self.nx, self.reference = _keys_and_reference(name)
        self.problem = Extended(**keys)
        self.equation = Equation(self.problem, Mesh(self.problem, Sizes(tuple(self.nx), NT)), WORLD)
        self.system, self.layout = self.equation.whole_system(), self.equation.layout
        self.instants = self.equation.timeline.main.sampled[2:]
        self.tolerance = 1e-7 if "region" in keys else 1e-9  # a cut is found only so exactly
        dense = [self.reference.space(t) for t in self.instants.times]
        self.matrices, self.forcing = (
            self.reference.scale * np.array(a) for a in zip(*dense, strict=True)
        )

    def random(self, seed=0, levels=NT - 1):
        return np.random.default_rng(seed).normal(size=(levels, self.forcing.shape[1]))

    def own(self, dense):
        return self.layout.own(dense.reshape(len(dense), *self.layout.points)).copy()

    def whole(self, x):
        shape = np.broadcast_shapes(np.shape(x), (1, *self.layout.shape))
        return self.layout.whole(np.broadcast_to(x, shape)).reshape(shape[0], -1)

    def agrees(self, found, expected):
        return np.abs(found - expected).max() <= self.tolerance * np.abs(expected).max()


@contextmanager
def opened(name):
    with registered(Robin, Absorption, Drift):
        yield Case(name)
