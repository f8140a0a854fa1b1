"""Signals found without our equation: by moving spins, and by the classical equation's modes."""

import numpy as np
from scipy import linalg


def walked(alpha, beta, kappa, q_of, echo, rate_of, walkers, step=0.01, seed=0):
    """The mean and standard error for a reflecting slab (0, 1). Each step of the walk's own clock
    is a stable jump, after a wait that is a one-sided stable number (Kanter's formula)."""
    random = np.random.default_rng(seed)
    x, t, logs = random.random(walkers), np.zeros(walkers), np.zeros(walkers, complex)
    share = 0.5  # of the first wait, which centres each jump in its step
    while len(active := np.flatnonzero(t < echo)):
        u, v = np.pi * random.random((2, len(active)))
        e, f = random.exponential(size=(2, len(active)))
        wait = np.sin(alpha * u) / np.sin(u) ** (1 / alpha)
        wait *= (np.sin((1 - alpha) * u) / e) ** (1 / alpha - 1) * (share * step) ** (1 / alpha)
        now, then, here = t[active], np.minimum(t[active] + wait, echo), x[active]
        logs[active] -= 1j * (q_of(then) - q_of(now)) * here + rate_of(here) * (then - now)
        v -= np.pi / 2
        jump = np.sin(beta * v) / np.cos(v) ** (1 / beta)
        jump *= (np.cos((1 - beta) * v) / f) ** (1 / beta - 1) * (kappa * step) ** (1 / beta)
        x[active], t[active], share = 1 - np.abs((here + jump) % 2 - 1), then, 1.0
    spins = np.exp(logs)
    return spins.mean(), np.abs(spins - spins.mean()).std() * 2 / np.sqrt(walkers)


def in_a_slab(beta, kappa, pieces, rate_of=lambda x: 0 * x, density_of=np.ones_like, count=40):
    """For α = 1 in a reflecting slab (0, 1), where `pieces` are pairs of a duration and γg."""
    x = (np.arange(2000) + 0.5) / 2000
    modes = np.cos(np.pi * np.outer(x, np.arange(count)))
    modes /= np.linalg.norm(modes, axis=0)
    decay = np.diag(kappa * (np.pi * np.arange(count)) ** beta) + modes.T * rate_of(x) @ modes
    position, m = modes.T * (x - 0.5) @ modes, modes.T @ density_of(x)
    start = m[0]
    for duration, gradient in pieces:
        m = linalg.expm(-duration * (decay + 1j * gradient * position)) @ m
    return m[0] / start
