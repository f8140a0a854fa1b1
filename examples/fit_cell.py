"""Recovers α and a cell's width from noisy synthetic signals at two diffusion times."""

import numpy as np
from mpi4py import MPI

from blochtorrey import Problem, Scheme, fit, signal

# The short time mostly shows how the spins move, and the long one where the walls are.
SCHEME = Scheme(
    [[0], [500], [1000], [2000], [4000]], None, small_delta=0.002, big_delta=[0.005, 0.06]
)
TRUTH, NOISE = {"alpha": 0.8, "width": 8.0}, 1e-3  # the width is in µm


def cell(alpha: float, width: float) -> Problem:
    return Problem(
        alpha=alpha,
        beta=2,
        kappa=5e-10,  # m²/s^α
        domain=[(0, "width * 1e-6")],
        initial=1,
        boundary="reflecting",
        parameters={"width": {"value": width, "low": 1, "high": 20}},
    )


data = signal(cell(**TRUTH), SCHEME, nx=128, nt=144).signal
data += np.random.default_rng(0).normal(scale=NOISE, size=data.shape)

result = fit(cell(alpha=0.95, width=5), data, ["alpha", "width"], SCHEME)
if MPI.COMM_WORLD.rank == 0:
    for name, value in result.parameters.items():
        error = result.standard_errors[name]
        print(f"{name} = {value:.3f} +- {error:.3f} (the data were made with {TRUTH[name]})")
