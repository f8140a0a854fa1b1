"""Recovers α, β and κ from noisy synthetic profiles at a few times."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from blochtorrey import Problem, fit, solve

TIMES, PLACES, NOISE = [0.02, 0.1, 0.3, 1.0], np.linspace(-0.7, 0.7, 15), 1e-3
truth = Problem(alpha=0.7, beta=1.6, kappa=0.1, domain=[(-1, 1)], initial="exp(-20*x^2)")

u = solve(truth, times=TIMES, tolerance=1e-4).at(TIMES, PLACES)
u += np.random.default_rng(0).normal(scale=NOISE, size=u.shape)
t, x = np.meshgrid(TIMES, PLACES, indexing="ij")

guess = replace(truth, alpha=0.4, beta=1.9, kappa=1)
result = fit(guess, {"t": t.ravel(), "x": x.ravel(), "u": u.ravel()}, ["alpha", "beta", "kappa"])
if MPI.COMM_WORLD.rank == 0:
    for name, value in result.parameters.items():
        error, true = result.standard_errors[name], getattr(truth, name)
        print(f"{name} = {value:.4f} +- {error:.4f} (the data were made with {true})")
