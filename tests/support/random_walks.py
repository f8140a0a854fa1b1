"""PGSE signals by random walks around a cylinder with a membrane or a relaxing wall, at α = 1.

A step is Gaussian. The wall pushes it back by the depth to which a Brownian bridge between its ends
would have gone through (Lépingle's rule), and that push L decides the rest. A walker keeps
exp(−ρL/D) of its weight. At a membrane it changes sides at the rate k = P/√D in the clock L/√D, so
it ends on the other side with the chance k (1 − exp(−(k + k′) L/√D))/(k + k′), at √(D′/D) times its
distance. At a flat wall the distance, the side and the weight are exact for steps of any length.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Cell:
    """A cylinder at the centre of a periodic square, or for `dimension` 1 or 3 a slab or a ball.

    All is in SI units. `kappas` are D inside and outside. The wall has a permeability or a
    relaxivity. A step, √(2D dt), must be small beside the radius and the gap between cylinders.
    """

    width: float = 10e-6
    radius: float = 3.5e-6
    kappas: tuple[float, float] = (1e-9, 2e-9)
    permeability: float = 0.0
    relaxivity: float = 0.0
    dimension: int = 2

    def __post_init__(self):
        assert not (self.permeability and self.relaxivity)
        assert np.isfinite(self.permeability) and 2 * self.radius < self.width


class Walkers:
    """They `start` uniformly "inside", "outside" or "everywhere". `x` is not wrapped around."""

    def __init__(self, cell, start, count, seed=0):
        self.cell, self._random = cell, np.random.default_rng(seed)
        sides = {"inside": [True], "outside": [False], "everywhere": [True, False]}[start]
        x = np.empty((cell.dimension, 0))
        while x.shape[1] < count:
            more = cell.width * (self._random.random((cell.dimension, count)) - 0.5)
            x = np.hstack([x, more[:, np.isin(np.linalg.norm(more, axis=0) < cell.radius, sides)]])
        self.x, self.weights = x[:, :count].copy(), np.ones(count)
        self.is_inside = np.linalg.norm(self.x, axis=0) < cell.radius

    def step(self, dt):
        """Each walker feels only the cylinder that is nearest before the step."""
        cell, random, roots = self.cell, self._random, np.sqrt(self.cell.kappas)
        root = np.where(self.is_inside, *roots)
        centres = cell.width * np.rint(self.x / cell.width)
        origin = self.x - centres
        old = np.linalg.norm(origin, axis=0)
        self.x += random.standard_normal(self.x.shape) * (np.sqrt(2 * dt) * root)
        offset = self.x - centres
        r = np.linalg.norm(offset, axis=0)

        # Distances from the wall, over √D, are positive on the walker's own side.
        scale = np.where(self.is_inside, -roots[0], roots[1])
        before, after = (old - cell.radius) / scale, (r - cell.radius) / scale
        spread = 4 * dt * random.standard_exponential(len(r))
        hit = np.flatnonzero(4 * before * after < spread)
        before, after, root = before[hit], after[hit], root[hit]
        push = (np.sqrt((before - after) ** 2 + spread[hit]) - before - after) / 2

        self.weights[hit] *= np.exp(-cell.relaxivity * push / root)
        total = (1 / roots).sum()
        chance = -np.expm1(-cell.permeability * total * push) / (root * total)
        self.is_inside[hit] ^= random.random(len(hit)) < chance
        new = cell.radius + (after + push) * np.where(self.is_inside[hit], -roots[0], roots[1])

        # A push along the normal at the step's end would hurry walkers around the cylinder.
        normal = (origin[:, hit] / old[hit] + offset[:, hit] / r[hit]) / 2
        pushed = offset[:, hit] + normal * (new - r[hit])
        self.x[:, hit] = centres[:, hit] + pushed * (new / np.linalg.norm(pushed, axis=0))


def walked_signals(
    cell, b, small_delta=0.005, big_delta=0.02, start="everywhere", walkers=40000, step=5e-5, seed=0
):
    """The mean of weight × cos(∫ γg x dt) at Δ + δ and its standard error, for each `b` along x.

    `b` = (γgδ)² (Δ − δ/3) is in s/mm². The signal is real by symmetry, and it is 1 if nothing
    decays, wherever the walkers `start`. All values of `b` share one walk.
    """
    spins, shift = Walkers(cell, start, walkers, seed), np.zeros(walkers)
    for duration, sign in (small_delta, 1), (big_delta - small_delta, 0), (small_delta, -1):
        count = int(np.ceil(duration / step - 1e-9))
        for _ in range(count):
            before = spins.x[0].copy()
            spins.step(duration / count)
            if sign:
                shift += sign * (before + spins.x[0]) / (2 * count)
    q = np.sqrt(1e6 * np.asarray(b) / (big_delta - small_delta / 3))
    values = spins.weights * np.cos(np.multiply.outer(q, shift))
    return values.mean(axis=-1), values.std(axis=-1, ddof=1) / np.sqrt(walkers)
