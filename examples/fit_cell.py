"""Recovers α and a cell's width from noisy synthetic signals at two diffusion times."""

import numpy as np
from mpi4py import MPI
from scipy.optimize import least_squares

from blochtorrey import Problem, Scheme, signal

# The short time mostly shows how the spins move, and the long one where the walls are.
SCHEME = Scheme([[500], [1000], [2000], [4000]], None, small_delta=0.002, big_delta=[0.005, 0.06])
TRUTH, NOISE = (0.8, 8.0), 1e-3  # α, and the width in µm
KAPPA = 5e-10  # m²/s^α


def signals(parameters: tuple[float, float], nx: int = 32, nt: int = 36) -> np.ndarray:
    alpha, width = parameters
    domain = [(0, width * 1e-6)]
    cell = Problem(
        alpha=alpha, beta=2, kappa=KAPPA, domain=domain, initial=1, boundary="reflecting"
    )
    return signal(cell, SCHEME, nx, nt, {"pc_bilateral_basis": "auto"}).signal


# The data come from a finer grid than the model's, as measurements would.
data = signals(TRUTH, nx=128, nt=144)
data += np.random.default_rng(0).normal(scale=NOISE, size=data.shape)

fit = least_squares(
    lambda parameters: signals(parameters) - data,
    x0=(0.95, 5.0),
    bounds=((0.3, 2.0), (1.0, 20.0)),
    diff_step=1e-5,
    xtol=1e-4,
)
if MPI.COMM_WORLD.rank == 0:
    print(f"alpha = {fit.x[0]:.3f}, width = {fit.x[1]:.3f} um (the data were made with {TRUTH})")
