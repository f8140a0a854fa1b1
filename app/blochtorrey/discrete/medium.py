"""The facts about a space operator from which the planner chooses a method."""

import math
from dataclasses import dataclass
from enum import Enum


class Contrast(Enum):
    """How far a medium is from the constant κ in a box that the preconditioner is made for."""

    NONE = "not at all"
    MODERATE = "kappa varies up to a hundredfold"
    HIGH = "more"  # the preconditioner is then too far off for its norm to stand for the error


@dataclass(frozen=True)
class Medium:
    """The same on all ranks. The last facts are known only once κ and the region are sampled."""

    points: tuple[int, ...]  # the unknowns along each axis
    ranks: int
    is_homogeneous: bool  # K is diffusion with a constant κ in the box, so its modes are known
    has_exchanges: bool  # diffusion has the conservative form or a region
    has_wall: bool
    has_dirichlet_wall: bool
    has_null_space: bool  # K leaves a constant alone, on the whole domain or on some part of it
    is_local: bool  # K couples only neighbours, so it is sparse
    is_symmetric: bool  # under some weights
    is_steady: bool  # there is no reaction, and K is the same at all times
    has_transfer: bool = False  # the flux through some face or wall depends on u
    has_membranes: bool = False  # that let something through
    is_stiff: bool = False  # a reaction's slope spans many orders
    has_closed_pores: bool = False  # walls seal some such parts off from the rest
    kappa_range: tuple[float, float] = (1.0, 1.0)  # of κ̄/κ
    change_in_time: float = 1.0  # the largest factor by which K differs from the first level's
    share_inside: float = 0.0  # of the points, which have a cell in the domain; 0 until it is known
    pieces_per_line: float = 1.0  # into which walls cut a line of cells
    unstable_time: float = math.inf  # in which an unstable state multiplies its noise by e

    @property
    def stays_local(self) -> bool:
        """Whether a solve must leave each point only the round-off of its own neighbourhood."""
        return self.is_local and self.unstable_time < math.inf

    @property
    def size(self) -> int:
        """The unknowns of one level."""
        return math.prod(self.points)

    @property
    def cells_per_rank(self) -> float:
        """Those within the domain."""
        return self.share_inside * self.size / self.ranks

    @property
    def cut(self) -> float:
        """The points in a plane that halves the grid, among which a factorization fills in."""
        return self.size / max(self.points)

    @property
    def contrast(self) -> Contrast:
        low, high = self.kappa_range
        if self.is_homogeneous:
            return Contrast.NONE
        return Contrast.HIGH if high > 100 * low else Contrast.MODERATE
