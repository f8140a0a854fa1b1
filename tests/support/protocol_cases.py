"""Cells, protocols and hooks that the tests of whole protocols share."""

import time
from dataclasses import replace

import numpy as np

from blochtorrey import Scheme
from blochtorrey.runtime.progress import Progress
from blochtorrey.studies.protocol_baselines import GAMMA, RADIUS
from signal_cases import DISC, complex_signal

POINTS, REDUCED = {"space_basis": "points"}, {"space_basis": "reduced"}
BALL = replace(
    DISC, domain=[(-RADIUS, RADIUS)] * 3, region="x^2 + y^2 + z^2 < (5e-6)^2", boundary="reflecting"
)
SQUARE = replace(DISC, region=None, boundary="reflecting")
KAPPA = 2e-9 * 0.02**0.4 * RADIUS**-0.3  # it spreads spins about as far as water's does
FRACTIONAL = {"alpha": 0.6, "beta": 1.7, "kappa": KAPPA}


def membranes(kappa=2e-9):
    """A cell and its surroundings, which differ in κ and T₂."""
    cell = {"name": "cell", "region": "hypot(x, y) < 3.5e-6", "kappa": kappa / 2, "t2": 0.04}
    return {"compartments": [cell, {"name": "out", "t2": 0.1}], "permeability": 1e4 * kappa}


def directions(count, seed=0):
    vectors = np.random.default_rng(seed).normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def shells(bvalues, count, small=0.008, big=0.02):
    """So many directions at each of the `bvalues`."""
    return Scheme(np.repeat(bvalues, count), directions(len(bvalues) * count), small, big)


def camino_rows(b, vectors, small, big):
    g = np.sqrt(np.multiply(b, 1e6) / (big - small / 3)) / (GAMMA * small)
    return np.column_stack([vectors, *np.broadcast_arrays(g, big, small, big + small)])


def scheme_of(rows):
    g, big, small, echo = rows[:, 3:].T
    return Scheme((GAMMA * g * small) ** 2 * (big - small / 3) / 1e6, rows[:, :3], small, big, echo)


def error_of(result, exact):
    """The largest, relative to each signal or to a hundredth of the unweighted one."""
    unweighted = np.array([row["unweighted"] for row in result.report["measurements"]])
    scales = np.maximum(np.abs(exact), 0.01 * unweighted)
    return np.max(np.abs(complex_signal(result) - exact) / scales)


def once_the_grid_is_chosen(patch, action):
    """Calls `action` just before the rows that didn't choose the grid are solved."""
    begin = Progress.begin

    def hooked(self, label):
        if " rows at " in label:
            action()
        begin(self, label)

    patch.setattr(Progress, "begin", hooked)


def let_a_day_pass(patch):
    now = time.perf_counter
    patch.setattr(time, "perf_counter", lambda: now() + 86400)
