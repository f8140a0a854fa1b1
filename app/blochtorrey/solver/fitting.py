"""Refusing a method that would not fit in the memory at hand."""

from functools import cache

from blochtorrey.runtime import memory
from blochtorrey.runtime.petsc import Comm
from blochtorrey.solver.footprint import Footprint
from blochtorrey.solver.kept import Keeping
from blochtorrey.solver.method import Method


def require_memory(method: Method, comm: Comm, keeping: Keeping) -> None:
    """Collective: refuses a run that would not fit."""
    held = keeping.held_in_memory(method.problem.times, method.mesh.sizes.nt)
    footprint = Footprint(method.problem, method.mesh, comm.size, held)
    footprint.require([method.start, method.main], cache(lambda: memory.available_per_rank(comm)))
