"""(A + K)⁻¹, roughly, for any diffusion term K, from the inverses P⁻¹ of constant κ in the box.

A is whatever the caller's `solve` inverts: the time matrix, or one level's part of it.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, Self

import numpy as np

from blochtorrey.discrete.diffusivity import at_levels
from blochtorrey.discrete.operators import Lines
from blochtorrey.discrete.terms.diffusion import DiffusionTerm
from blochtorrey.discrete.terms.exchange import ExchangeTerm

# Overwrites values [t, x, y, z] with (A + shifts)⁻¹ times them, for a shift at each point or mode.
ShiftedSolve = Callable[[np.ndarray, np.ndarray], None]


class Diagonalisation(Protocol):
    eigenvalues: np.ndarray

    def transform(self, x: np.ndarray, to_modes: bool) -> None: ...


class BlendedInverse:
    """The blend of inverses for a variable κ, restricted to a region. Collective.

    The box's modes know nothing of cells that a wall cuts, or of rows that a near wall makes large.
    There they get less weight, and the row's own diagonal makes up the rest.
    """

    def __init__(self, term: DiffusionTerm, modes: Diagonalisation) -> None:
        self._modes, self._blend, cells = modes, term.kappa.blend(), term.grid.cells
        self._before = self._after = np.ones(())
        self._own: tuple[np.ndarray, np.ndarray] | None = None
        if cells is None:
            return
        assert isinstance(term, ExchangeTerm)
        self._before, self._after = cells.volumes, cells.counted / (1 + term.wall_stiffness())
        if not cells.reflects:
            self._before = self._after
        self._own = 1 - self._before * self._after, term.diagonal().mean(axis=0)

    def on(self, lines: Lines, modes: Diagonalisation) -> Self:
        """The same with another G, which those `modes` diagonalise."""
        other = copy.copy(self)
        other._modes = modes
        return other

    def apply(
        self, chunk: slice, x: np.ndarray, solve: ShiftedSolve, transpose: bool
    ) -> np.ndarray:
        modes, total = self._modes, np.zeros_like(x)
        if self._own is not None:
            share, diagonal = self._own
            solve(np.multiply(share, x, out=total), diagonal)
        for weights, multiple in self._blend:
            before = self._before if weights is None else self._before * at_levels(weights, chunk)
            part = x * (self._after if transpose else before)
            modes.transform(part, to_modes=True)
            solve(part, multiple * modes.eigenvalues)
            modes.transform(part, to_modes=False)
            part *= before if transpose else self._after
            total += part
        return total


class ConservativeInverse:
    """P⁻¹ + P⁻¹ (K′ − K̄) P⁻¹ in a box, where K̄ has the constant κ̄ and K′ has κ̄²/κ. Collective.

    A flux is a gradient times κ, so a gradient is a flux over κ: where diffusion dominates this is
    nearly exact, even at a jump. Where the time term does, it is exact too.
    """

    def __init__(self, term: ExchangeTerm, modes: Diagonalisation) -> None:
        kappa, self._modes = term.kappa, modes

        def inverted(axis: int, factor: np.ndarray) -> np.ndarray:
            return kappa.means[axis] * (kappa.means[axis] / factor)

        opposite = replace(
            kappa,
            factors=tuple(inverted(*each) for each in enumerate(kappa.factors)),
            between=tuple(inverted(*each) for each in enumerate(kappa.between)),
            on_faces={place: inverted(place[0], k) for place, k in kappa.on_faces.items()},
        )
        self._opposite: DiffusionTerm = term.with_kappa(opposite)
        self._mean = DiffusionTerm(term.grid, term.lines, kappa.of_means())

    def on(self, lines: Lines, modes: Diagonalisation) -> Self:
        other = copy.copy(self)
        other._modes, other._mean = modes, self._mean.on(lines)
        other._opposite = self._opposite.on(lines)
        return other

    def apply(
        self, chunk: slice, x: np.ndarray, solve: ShiftedSolve, transpose: bool
    ) -> np.ndarray:
        first = self._constant_inverse(x.copy(), solve)
        defect = np.zeros_like(first)
        self._mean.add_product(chunk, first, defect)
        np.negative(defect, out=defect)
        self._opposite.add_product(chunk, first, defect)
        first += self._constant_inverse(defect, solve)
        return first

    def _constant_inverse(self, x: np.ndarray, solve: ShiftedSolve) -> np.ndarray:
        self._modes.transform(x, to_modes=True)
        solve(x, self._modes.eigenvalues)
        self._modes.transform(x, to_modes=False)
        return x


ApproximateInverse = BlendedInverse | ConservativeInverse


def approximate_inverse(term: DiffusionTerm, modes: Diagonalisation) -> ApproximateInverse:
    """In a region P⁻¹ is too far off near the wall to be taken twice."""
    if isinstance(term, ExchangeTerm) and term.grid.cells is None:
        return ConservativeInverse(term, modes)
    return BlendedInverse(term, modes)


def dividing_by(diagonal: float | np.ndarray) -> ShiftedSolve:
    """For an A that is just `diagonal`."""

    def solve(values: np.ndarray, shifts: np.ndarray) -> None:
        values *= 1 / (diagonal + shifts)

    return solve
