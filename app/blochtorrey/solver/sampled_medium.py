"""Holding a method against the facts: the medium once it is sampled, and the memory at hand."""

from dataclasses import replace
from functools import cache

import numpy as np

from blochtorrey.discrete.compartments.equation import equation_of
from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.medium import Medium
from blochtorrey.runtime import memory
from blochtorrey.runtime.petsc import MPI, Comm, on_root
from blochtorrey.solver.plan.memory import MemoryEstimate
from blochtorrey.solver.plan.method import Method
from blochtorrey.solver.snapshots import Snapshots

_SAMPLED_LEVELS = 5
_MOST_POINTS, _MOST_LEVELS = 2**19, 2**22  # that a dry run samples on one rank


def refined(method: Method, equation: Equation) -> Method:
    """`method` in the medium of its first window, judged from a few of its levels. Collective.

    If the space operator changes in time, each later window refines its stage again.
    """
    main, levels = method.main, equation.timeline.main
    if main.medium.is_homogeneous and not main.has_reaction:
        return method
    steps = np.unique(np.linspace(0, main.window - 1, _SAMPLED_LEVELS).round().astype(int))
    space = equation.space(levels.sampled[levels.unknown.start + steps], main.use_fft)
    return method.in_medium(replace(space.medium, ranks=method.ranks))


def refined_on_root(method: Method, comm: Comm) -> Method:
    """`method` in its sampled medium, for a dry run. A large grid is not sampled. Collective."""
    medium = method.main.medium
    is_known = medium.is_homogeneous and not method.main.has_reaction
    if is_known or medium.size > _MOST_POINTS or method.mesh.sizes.nt > _MOST_LEVELS:
        return method

    def sampled() -> Medium:
        return refined(method, equation_of(method.problem, method.mesh, MPI.COMM_SELF)).main.medium

    return method.in_medium(on_root(comm, sampled))


def require_memory(method: Method, comm: Comm, snapshots: Snapshots) -> None:
    """Refuses a run that would not fit. Collective."""
    held = snapshots.held_in_memory(method.problem.times, method.mesh.sizes.nt)
    estimate = MemoryEstimate(method.problem, method.mesh, comm.size, held)
    estimate.require(method.first_stages, cache(lambda: memory.available_per_rank(comm)))
