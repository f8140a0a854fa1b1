"""A sweep over α under mpiexec. Each pair of ranks takes its share of the values."""

import numpy as np
from mpi4py import MPI

from blochtorrey import Problem, solve

RANKS_PER_SOLVE = 2
ALPHAS = [0.2, 0.4, 0.6, 0.8, 1.0]

world = MPI.COMM_WORLD
group, groups = world.rank // RANKS_PER_SOLVE, -(-world.size // RANKS_PER_SOLVE)
comm = world.Split(group)

signals = {}
for alpha in ALPHAS[group::groups]:
    problem = Problem(
        alpha=alpha,
        beta=1.8,
        kappa=0.2,
        domain=[(0, 1)],
        initial=lambda x: np.sin(np.pi * x),
        time_mesh="graded",
        space_mesh="fitted",
    )
    signals[alpha] = solve(problem, nx=128, nt=64, comm=comm).level(-1).mean()
comm.Free()

shares = world.gather(signals)
if world.rank == 0:
    signals = {alpha: signal for share in shares for alpha, signal in share.items()}
    for alpha in ALPHAS:
        print(f"alpha {alpha:.1f}: mean signal at t = 1 is {signals[alpha]:.5f}")
