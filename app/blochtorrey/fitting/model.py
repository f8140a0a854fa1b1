"""What a fit asks of the solver: the measured quantities, on a grid that is held."""

from typing import Protocol, Self

import numpy as np

from blochtorrey.model.problem import Problem
from blochtorrey.runtime.petsc import Comm

OF_HALF = 0.45  # the error over the change from half as many steps, at the order 1.7


class Model(Protocol):
    """It holds its sizes and every other discrete choice, so its values are smooth in the
    parameters. Every method that takes a communicator is collective on it."""

    base: Problem  # with the meshes, in which trials set their values
    nx: tuple[int, ...]

    @property
    def nt(self) -> int | None: ...

    def values(self, problem: Problem, comm: Comm) -> np.ndarray:
        """One for each row of the data."""

    def neighbour(self, in_space: bool) -> tuple[Self, float]:
        """One with other steps in space, or else in time, and this one's error there as a multiple
        of their difference."""

    def finer(self, in_space: int, in_time: int) -> Self:
        """A model with so many doublings, whose other choices are made afresh."""

    def warnings(self, problem: Problem, comm: Comm) -> list[str]:
        """What the grid misses of a `problem`."""
