"""The interface of a level solver, and the one substitution that exact ones share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from blochtorrey.discrete.medium import Medium
from blochtorrey.discrete.shift import Shift
from blochtorrey.discrete.system import System
from blochtorrey.runtime.petsc import Viewer


@dataclass(frozen=True)
class LevelSettings:
    """What the preconditioner around a level solver tells it."""

    bases: Sequence[str] = ()  # of each axis's modes
    prefix: str = ""  # of its options
    rtol: float = 1e-12  # of its KSP
    may_iterate: bool = False  # whether that KSP bears a preconditioner that is not quite linear
    is_expired: Callable[[], bool] = lambda: False  # then the answer will be dropped. Collective.
    residual_left: Callable[[], float] = lambda: 1.0  # a correction need only be as exact as that


class LevelSolver:
    """Inverts A + K, exactly or roughly, for the space operator K of `system` and a `Shift` A.

    Arrays are indexed [t, x, y, z], and are complex for a signal. Making a solver is collective,
    and so is every method but the planner's class methods, which allocate nothing.
    """

    description = ""  # for -dry_run and -ksp_view
    is_exact = False  # if K is constant in time
    cost_of_block = 2  # in levels, of a block of two rows in compressed time
    cost_of_shift = 1  # in solves, of a level whose shift is not that of the one before
    follows_reaction = False  # whether it must be made anew when the reaction's slope changes

    def __init__(self, system: System, settings: LevelSettings) -> None:
        self.space, self.layout = system.space, system.grid.layout

    @classmethod
    def suits(cls, medium: Medium) -> bool:
        """Whether it can solve in `medium`, and should be preferred to those listed after it."""
        raise NotImplementedError

    @classmethod
    def describe(cls, medium: Medium, prefix: str) -> str:
        """The `description`, with what `medium` and the options under `prefix` add to it."""
        return cls.description

    @classmethod
    def must_iterate(cls, medium: Medium, options: Mapping[str, str]) -> bool:
        """Whether it stops at a tolerance of its own under the given `options`, and so is not quite
        linear. The KSP around it is then a flexible one."""
        return False

    @classmethod
    def bytes(cls, medium: Medium, shifts: int, block: int) -> float:
        """The memory on each rank for so many distinct `shifts`, each with up to `block` rows."""
        return 0.0

    def solve(self, shift: Shift, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        """Sets `out`, which is not `x`, to (A + K)⁻¹ `x`, or to its `transpose`'s product."""
        raise NotImplementedError

    def solve_left(self, shift: Shift, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        """The same for P_l⁻¹ alone, which is P_r times the whole inverse."""
        if transpose:
            shift.apply_right(x := x.copy(), 1)
        self.solve(shift, x, out, transpose)
        if not transpose:
            shift.apply_right(out, 1)

    def view(self, viewer: Viewer) -> None:
        """Shows the PETSc objects within it, for -ksp_view."""


class ExactSolver(LevelSolver):
    """A solver for one level's system, which substitution carries through a window."""

    is_exact = True
    most_change_in_time = 3  # the factor up to which the first level's K stands in for a window's

    def solve(self, shift: Shift, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        out[...] = x
        shift.substitute(out, partial(self.solve_level, transpose=transpose), transpose)

    def solve_level(self, x: np.ndarray, block: np.ndarray, transpose: bool) -> None:
        """Overwrites `x` by solving with `block` ⊗ I + I ⊗ K, or with K's `transpose` in that.

        The first index of `x` is the block's row, and its last ones span this rank's points. The
        block has two rows only in compressed time. With one row and on one rank, `x` may be complex
        and hold several right-hand sides between those indices.
        """
        raise NotImplementedError


class ReplicatedSolver(ExactSolver):
    """An exact solver that every rank repeats for the whole grid, with K at the first level."""

    def solve_level(self, x: np.ndarray, block: np.ndarray, transpose: bool) -> None:
        layout = self.layout
        if layout.comm.size == 1:
            self.solve_whole(x.reshape(len(x), -1, layout.size), block, transpose)
            return
        whole = layout.whole(x.reshape(len(x), *layout.shape))
        self.solve_whole(whole.reshape(len(x), 1, -1), block, transpose)
        x[...] = layout.own(whole).reshape(x.shape)

    def solve_whole(self, x: np.ndarray, block: np.ndarray, transpose: bool) -> None:
        """As `solve_level`, for `x` indexed [row, right-hand side, point of the whole grid]."""
        raise NotImplementedError
