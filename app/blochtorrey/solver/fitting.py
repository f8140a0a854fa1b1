"""Refusing a method that would not fit in the memory at hand."""

from functools import cache

from blochtorrey.runtime import memory
from blochtorrey.runtime.petsc import Comm
from blochtorrey.solver.plan.memory import MemoryEstimate
from blochtorrey.solver.plan.method import Method
from blochtorrey.solver.snapshots import Snapshots


def require_memory(method: Method, comm: Comm, snapshots: Snapshots) -> None:
    """Collective: refuses a run that would not fit."""
    held = snapshots.held_in_memory(method.problem.times, method.mesh.sizes.nt)
    estimate = MemoryEstimate(method.problem, method.mesh, comm.size, held)
    estimate.require([method.start, method.main], cache(lambda: memory.available_per_rank(comm)))
