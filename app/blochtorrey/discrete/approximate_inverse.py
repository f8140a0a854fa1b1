"""(A + K)⁻¹, roughly, for any diffusion term K, from the inverses P⁻¹ of constant κ in the box.

A is whatever the caller's `Solves` invert: the time matrix, one level's part of it, or a signal's.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from blochtorrey.discrete.diffusivity import at_levels
from blochtorrey.discrete.exact.choice import LevelSolver, level_solver
from blochtorrey.discrete.modes import Modes
from blochtorrey.discrete.terms.diffusion import DiffusionTerm
from blochtorrey.discrete.terms.exchange import ExchangeTerm
from blochtorrey.numerics.time_matrix import BlockSolve


class Solves(Protocol):
    """On the levels `chunk`, with A or its `transpose`. Each solve overwrites `x`."""

    @property
    def chunk(self) -> slice: ...

    @property
    def transpose(self) -> bool: ...

    def in_box(self, x: np.ndarray, multiple: float) -> None:
        """With A plus a `multiple` of the box's operator for the constant κ̄."""

    def at_points(self, x: np.ndarray, diagonal: np.ndarray) -> None:
        """With A plus a `diagonal` in space."""

    def add_product(self, term: DiffusionTerm, x: np.ndarray, out: np.ndarray) -> None: ...


@dataclass(frozen=True)
class ModeSolves:
    """For an A that acts alike on every point, and so on every mode."""

    modes: Modes
    at_points: Callable[[np.ndarray, np.ndarray], None]
    substitute: Callable[[np.ndarray, BlockSolve], None]  # as the time matrices do
    chunk: slice
    transpose: bool = False
    drops_constant: bool = False  # if the caller does, that mode may as well stay small

    def in_box(self, x: np.ndarray, multiple: float) -> None:
        self.modes.transform(x, to_modes=True)
        self.at_points(
            x, multiple * (self.modes.root**2 if self.drops_constant else self.modes.eigenvalues)
        )
        self.modes.transform(x, to_modes=False)

    def add_product(self, term: DiffusionTerm, x: np.ndarray, out: np.ndarray) -> None:
        term.add_product(self.chunk, x, out)


def level_solves(modes: Modes, level: slice, diagonal: float) -> ModeSolves:
    """For one `level`, on which A is just `diagonal`."""

    def divide(x: np.ndarray, shifts: np.ndarray) -> None:
        x /= diagonal + shifts

    def substitute(x: np.ndarray, solve: BlockSolve) -> None:
        solve(x[None], np.full((1, 1), diagonal))

    return ModeSolves(modes, divide, substitute, level)


class BlendedInverse:
    """The blend of inverses for a variable κ, restricted to a region. Collective.

    The box's modes know nothing of cells that a wall cuts, or of rows that a near wall makes large.
    There they get less weight, and the row's own diagonal makes up the rest.
    """

    def __init__(self, term: DiffusionTerm) -> None:
        self._blend, cells = term.kappa.blend(), term.grid.cells
        self._before = self._after = np.ones(())
        self._own: tuple[np.ndarray, np.ndarray] | None = None
        if cells is None:
            return
        assert isinstance(term, ExchangeTerm)
        self._before, self._after = cells.volumes, cells.counted / (1 + term.wall_stiffness())
        if not cells.reflects:
            self._before = self._after
        self._own = 1 - self._before * self._after, term.diagonal().mean(axis=0)

    def apply(self, x: np.ndarray, solves: Solves) -> np.ndarray:
        total = None
        if self._own is not None:
            share, diagonal = self._own
            solves.at_points(total := share * x, diagonal)
        for weights, multiple in self._blend:
            before = self._before * (1 if weights is None else at_levels(weights, solves.chunk))
            part = x * (self._after if solves.transpose else before)
            solves.in_box(part, multiple)
            part *= before if solves.transpose else self._after
            total = part if total is None else np.add(total, part, out=total)
        assert total is not None
        return total


class ConservativeInverse:
    """P⁻¹ + P⁻¹ (K′ − K̄) P⁻¹ in a box, where K̄ has the constant κ̄ and K′ has κ̄²/κ. Collective.

    A flux is a gradient times κ, so a gradient is a flux over κ: where diffusion dominates this is
    nearly exact, even at a jump. Where the time term does, it is exact too.
    """

    def __init__(self, term: ExchangeTerm) -> None:
        kappa = term.kappa

        def inverted(axis: int, factor: np.ndarray) -> np.ndarray:
            return kappa.means[axis] * (kappa.means[axis] / factor)

        opposite = replace(
            kappa,
            factors=tuple(inverted(*each) for each in enumerate(kappa.factors)),
            between=tuple(inverted(*each) for each in enumerate(kappa.between)),
            on_faces={place: inverted(place[0], k) for place, k in kappa.on_faces.items()},
        )
        self._opposite = term.with_kappa(opposite)
        self._mean = DiffusionTerm(term.grid, term.lines, kappa.of_means())

    def apply(self, x: np.ndarray, solves: Solves) -> np.ndarray:
        first, defect = x.copy(), np.zeros_like(x)
        solves.in_box(first, 1.0)
        solves.add_product(self._mean, first, defect)
        np.negative(defect, out=defect)
        solves.add_product(self._opposite, first, defect)
        solves.in_box(defect, 1.0)
        return np.add(first, defect, out=first)


class ExactInverse:
    """Substitution through the levels, each solved exactly on the whole grid. Collective."""

    def __init__(self, term: DiffusionTerm, solver: LevelSolver) -> None:
        self._layout, self._solver = term.grid.layout, solver

    def apply(self, x: np.ndarray, solves: ModeSolves) -> np.ndarray:
        whole = self._layout.whole(x)
        solve = partial(self._solver.solve, transpose=solves.transpose)
        solves.substitute(whole.reshape(len(x), -1), solve)
        return self._layout.own(whole)


class ClosedInverse:
    """Another inverse, with the mass solved for apart. Collective.

    Between closed walls K leaves a constant alone, so its inverse is A⁻¹, which is huge at long
    times. Any slip between the mass and the rest would be magnified by as much.
    """

    def __init__(self, term: DiffusionTerm, others: "ApproximateInverse") -> None:
        self._term, self.others = term, others

    def apply(self, x: np.ndarray, solves: ModeSolves) -> np.ndarray:
        layout = self._term.grid.layout
        weights = self._term.symmetriser(solves.chunk) * np.ones((1, *layout.shape))
        constant = (weights > 0).astype(float)
        totals = layout.reduce(layout.by_level(weights).sum(axis=1))
        left, right = (constant, weights) if solves.transpose else (weights, constant)
        unit = layout.per_level(1 / np.where(totals > 0, totals, 1))
        left, right = (left, right * unit) if solves.transpose else (left * unit, right)

        def means(values: np.ndarray) -> np.ndarray:
            return layout.per_level(layout.reduce(layout.by_level(left * values).sum(axis=1)))

        masses = means(x)
        result = self.others.apply(x - right * masses, replace(solves, drops_constant=True))
        solves.at_points(masses, np.zeros(1))
        result += right * (masses - means(result))
        return result


ApproximateInverse = BlendedInverse | ConservativeInverse | ExactInverse | ClosedInverse


def in_any_medium(term: DiffusionTerm) -> BlendedInverse | ConservativeInverse:
    """In a region P⁻¹ is too far off near the wall to be taken twice."""
    if isinstance(term, ExchangeTerm) and term.grid.cells is None:
        return ConservativeInverse(term)
    return BlendedInverse(term)


def approximate_inverse(term: DiffusionTerm) -> ApproximateInverse:
    """For an A that acts alike on every point."""
    solver = level_solver(term)
    inverse = in_any_medium(term) if solver is None else ExactInverse(term, solver)
    return ClosedInverse(term, inverse) if needs_mass_apart(term) else inverse


def is_exact(inverse: ApproximateInverse) -> bool:
    inner = inverse.others if isinstance(inverse, ClosedInverse) else inverse
    return isinstance(inner, ExactInverse)


def needs_mass_apart(term: DiffusionTerm) -> bool:
    low, high = term.kappa.row_scale_range
    return term.grid.mesh.boundary.is_closed and low < high
