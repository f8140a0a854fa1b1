"""Small problems with every kind of face and wall, each with its dense reference."""

from functools import cache

import numpy as np

from blochtorrey import Problem
from wall_reference import Dense, HalfSpace, Image

DOMAIN = [(0, 1), (-1, 0.5), (1, 2)]
MIRROR, PERIODIC = "reflecting", "periodic"


def initial(x, *others):
    return np.sin(3 * x) + sum(others) / 3


def wave(*at):
    return np.cos(at[0] + 2 * at[-1]) + at[-2] / 2


def smooth(*at):
    return 0.3 + at[0] + at[-2] ** 2 / 2


def moving(*at):
    return smooth(*at) * (1 + at[-1] * at[0])


def layers(*at):
    return np.where(at[0] < 0.4, 0.2, 1.5) + 0 * at[-1]


FLUX, CONSERVATIVE = {"flux": wave}, {"diffusion_form": "conservative"}
PLANE, SLOPE = HalfSpace([1, 0.7], 0.63), HalfSpace([1, 0.7, 0.4], 1.27)
PIECES = Image([[1, 1, 0, 1], [1, 0, 0, 1], [0, 1, 1, 1], [1, 1, 0, 0], [1, 1, 1, 0]], DOMAIN[:2])
COMB = Image([[1, 0, 1, 0], [1, 0, 1, 1], [1, 1, 0, 1], [1, 0, 0, 1], [1, 0, 1, 1]], DOMAIN[:2])


def faces(*pairs, **wall):
    names = [f"{axis}_{end}" for axis in "xyz" for end in ("min", "max")]
    given = zip(names, (data for pair in pairs for data in pair), strict=False)
    return {"boundary": {name: data for name, data in given if data is not None} | wall}


RING, OPEN = (PERIODIC, PERIODIC), (None, None)
# Each has β and nx for every axis, and its other keys.
BOXES = {
    "mirrors": ([1.5], [9], faces((MIRROR, FLUX))),
    "ring": ([1.3], [8], faces(RING)),
    "low mirror": ([1.4], [7], faces((FLUX, wave))),
    "two points": ([1.7], [2], faces((1.5, MIRROR))),
    "short ring": ([2.0, 1.6], [2, 2], faces(RING, RING)),
    "channel": ([1.8, 1.4], [5, 6], faces(RING, (wave, None))),
    "corner": ([2.0, 1.5], [4, 7], faces((wave, FLUX), (MIRROR, 2.0))),
    "3d": ([1.6, 2.0, 1.3], [4, 3, 3], faces((None, MIRROR), (FLUX, MIRROR), RING)),
}
EXCHANGES = {
    "pointwise": ([1.5, 2.0], [4, 5], {"kappa": moving, **faces((FLUX, wave), RING)}),
    "conservative": ([1.5], [9], {"kappa": smooth, **CONSERVATIVE, **faces((wave, 1.0))}),
    "conservative, two points": ([2.0], [2], {"kappa": smooth, **CONSERVATIVE, **faces(RING)}),
    "conservative in time": (
        [2.0, 1.4],
        [4, 5],
        {"kappa": [moving, smooth], **CONSERVATIVE, **faces((wave, FLUX), RING)},
    ),
    "conservative, closed": (
        [1.7, 2.0],
        [5, 3],
        {"kappa": layers, **CONSERVATIVE, **faces((MIRROR, FLUX), RING)},
    ),
    "valued wall": ([1.5, 2.0], [5, 6], {"region": PLANE}),
    "valued wall, two points": ([1.5], [2], {"region": HalfSpace([1], 0.6), **faces(region=wave)}),
    "formula on the wall": (
        [2.0, 1.6],
        [5, 4],
        {"region": PLANE, "kappa": moving, **faces((FLUX, None), (wave, 2.0), region=wave)},
    ),
    "valued wall on a ring": (
        [1.4, 1.7],
        [4, 5],
        {"region": PLANE, "kappa": smooth, **CONSERVATIVE}
        | faces(RING, (MIRROR, 1.0), region=wave),
    ),
    "reflecting wall": ([1.5, 2.0], [5, 6], {"region": PLANE, **faces(region=MIRROR)}),
    "reflecting wall with faces": (
        [2.0, 1.4],
        [5, 4],
        {"region": PLANE, "kappa": moving, **CONSERVATIVE}
        | faces((wave, FLUX), (FLUX, 2.0), region=MIRROR),
    ),
    "reflecting wall on a ring": (
        [1.3, 1.8],
        [4, 5],
        {"region": PLANE, "kappa": smooth, **faces(RING, (MIRROR, MIRROR), region=MIRROR)},
    ),
    "reflecting wall in 3d": (
        [1.6, 2.0, 1.4],
        [3, 3, 3],
        {"region": SLOPE, **faces(OPEN, (FLUX, None), RING, region=MIRROR)},
    ),
    "valued image": ([1.5, 2.0], [5, 4], {"region": PIECES, **faces(OPEN, RING, region=1.5)}),
    "reflecting image": (
        [2.0, 1.5],
        [5, 4],
        {"region": PIECES, "kappa": smooth, **CONSERVATIVE} | faces(RING, region=MIRROR),
    ),
    "image off the grid": (
        [1.7, 1.3],
        [6, 5],
        {"region": PIECES, **faces((wave, None), (None, FLUX), region=MIRROR)},
    ),
}
CASES = BOXES | EXCHANGES


def built(beta, nx, keys, nt=3):
    """A problem, its sizes and its reference."""
    common = {"alpha": 0.6, "beta": beta, "domain": DOMAIN[: len(nx)], "t_final": 0.7}
    keys = {**common, "kappa": 0.8, "initial": initial, "source": wave, **keys}
    region = {"region": keys["region"].given} if "region" in keys else {}
    return Problem(**keys | region), nx, nt, Dense(nx, nt, **keys)


@cache
def case(name, **more):
    beta, nx, keys = CASES[name]
    return built(beta, nx, keys | more)


@cache
def dense_solution(name, **more):
    return case(name, **more)[-1].solution()


STEADY = {"initial": 0, "t_final": 1e8, "space_mesh": "fitted", "time_mesh": "graded"}
SQUARE = [(0, 1)] * 2


def closed(**keys):
    common = {"alpha": 1, "beta": 2, "domain": [(0, 1)], "initial": "x", "boundary": "reflecting"}
    return Problem(**common | keys)


def disc(wall, **keys):
    shape = {"domain": [(-1, 1)] * 2, "region": "x^2 + y^2 < 1", "boundary": {"region": wall}}
    return Problem(**{"alpha": 0.6, "beta": 1.5, "initial": "exp(x) + y", **shape, **keys})
