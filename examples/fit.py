"""Recovers α and β from noisy synthetic profiles at a few times, by least squares."""

import numpy as np
from mpi4py import MPI
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

from blochtorrey import Problem, solve

TIMES = np.array([0.02, 0.1, 0.3, 1.0])
TRUTH, NOISE = (0.7, 1.6), 1e-3


def profiles(orders: tuple[float, float], nt: int = 48) -> np.ndarray:
    problem = Problem(
        alpha=orders[0],
        beta=orders[1],
        kappa=0.1,
        domain=[(-1, 1)],
        initial="exp(-50*x^2)",
        time_mesh="graded",
    )
    solution = solve(problem, nx=64, nt=nt, options={"pc_bilateral_basis": "auto"})
    # The levels move with α, and the solution is smooth as a function of t^α.
    return CubicSpline(solution.t ** orders[0], solution.gather())(TIMES ** orders[0])


# The data come from a finer time grid than the model's, as measurements would.
data = profiles(TRUTH, nt=256)
data += np.random.default_rng(0).normal(scale=NOISE, size=data.shape)

fit = least_squares(
    lambda orders: (profiles(orders) - data).ravel(),
    x0=(0.4, 1.9),
    bounds=((0.1, 1.05), (1.0, 2.0)),
    diff_step=1e-5,
)
if MPI.COMM_WORLD.rank == 0:
    print(f"alpha = {fit.x[0]:.3f}, beta = {fit.x[1]:.3f} (the data were made with {TRUTH})")
