"""The space operator K: all the terms that act within one level and don't depend on u."""

import copy
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np

from blochtorrey.discrete.boundary.membranes import Membranes
from blochtorrey.discrete.boundary.rows_and_right_hand_side import BoundaryRows
from blochtorrey.discrete.closed_parts import ClosedParts
from blochtorrey.discrete.lines import Lines
from blochtorrey.discrete.medium import Medium
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.modes import Modes
from blochtorrey.discrete.null_space import NullSpace
from blochtorrey.discrete.terms.added_term import AddedTerm
from blochtorrey.discrete.terms.diffusion import Diffusion
from blochtorrey.discrete.terms.term import Entries, Order, SpaceTerm
from blochtorrey.discrete.timeline import Instants
from blochtorrey.model.problem_data import ProblemData

ADDED_TERMS: list[type[AddedTerm]] = [BoundaryRows, Membranes]

Made = TypeVar("Made")


def added_terms(data: ProblemData) -> list[type[AddedTerm]]:
    """The kinds of term that a problem has besides diffusion."""
    return [kind for kind in ADDED_TERMS if kind.is_in(data)]


def expected_medium(data: ProblemData, mesh: Mesh, ranks: int) -> Medium:
    """What a problem shows of its K before anything is sampled."""
    added, boundary = added_terms(data), data.boundary
    has_one_shape = not data.kappa_varies or len(set(data.kappa)) == 1
    has_wall = boundary.region is not None
    return Medium(
        points=mesh.points,
        ranks=ranks,
        is_homogeneous=data.is_homogeneous,
        has_exchanges=has_wall or data.is_conservative,
        has_wall=has_wall,
        has_dirichlet_wall=has_wall and not boundary.wall_mirrors,
        has_transfer=bool(boundary.row_fields or boundary.reactions),
        has_membranes=Membranes in added,
        has_null_space=boundary.is_closed and all(kind.is_conservative for kind in added),
        share_inside=0.0 if has_wall else 1.0,
        is_steady=not data.reactions and not data.varying_in_time,
        is_local=set(data.beta) == {2} and all(kind.is_local for kind in added),
        is_symmetric=(data.is_conservative or has_one_shape) and all(k.is_symmetric for k in added),
    )


class SpaceOperator(SpaceTerm):
    """K for the window at `instants`: `diffusion`, plus the other terms that the `data` have.

    `parts` are the domain's closed ones, and `unstable_time` is for its `medium`. Making it is
    collective, and so is every method.
    """

    def __init__(
        self,
        diffusion: Diffusion,
        parts: ClosedParts,
        data: ProblemData,
        instants: Instants,
        unstable_time: float,
    ) -> None:
        self._closed_parts, self._unstable_time = parts, unstable_time
        self.grid, self.kappa, self.diffusion, self._data = (
            diffusion.grid,
            diffusion.kappa,
            diffusion,
            data,
        )
        self._added: list[SpaceTerm] = [
            kind(diffusion, data, instants) for kind in added_terms(data)
        ]
        self.is_symmetric = all(term.is_symmetric for term in self.terms)
        self.is_conservative = all(term.is_conservative for term in self.terms)
        self.is_local = all(term.is_local for term in self.terms)
        self.is_constant_in_time = all(term.is_constant_in_time for term in self.terms)
        self._made: dict[Hashable, Any] = {}

    @property
    def terms(self) -> list[SpaceTerm]:
        return [self.diffusion, *self._added]

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """What `make` returns, kept under `key` for all the windows that share this operator."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def release(self) -> None:
        """Destroys the PETSc objects among those that `once` has kept."""
        for key in [key for key, made in self._made.items() if hasattr(made, "destroy")]:
            self._made.pop(key).destroy()

    def on(self, lines: Lines) -> Self:
        other = copy.copy(self)
        other.diffusion, other._added = self.diffusion.on(lines), [t.on(lines) for t in self._added]
        return other

    def plus(self, term: SpaceTerm) -> Self:
        """This operator with a further `term` in its products and entries, but not its medium."""
        other = copy.copy(self)
        other._added = [*self._added, term]
        return other

    def add_product(
        self, levels: slice, x: np.ndarray, out: np.ndarray, transpose: bool = False
    ) -> None:
        for term in self.terms:
            term.add_product(levels, x, out, transpose)

    def diagonal(self) -> np.ndarray:
        return sum((term.diagonal() for term in self._added), self.diffusion.diagonal())

    def entries(self, order: Order) -> Entries:
        first, *others = (term.entries(order) for term in self.terms)
        return lambda part: sum((rows(part) for rows in others), first(part))

    def eigenvalue_bounds(self) -> tuple[float, float]:
        low, high = np.sum([term.eigenvalue_bounds() for term in self.terms], axis=0)
        return float(low), float(high)

    def weights(self, levels: slice) -> np.ndarray:
        """Weights for the rows at some `levels`, under which K is as symmetric as it can be."""
        return self.diffusion.weights(levels)

    def null_space(self, levels: slice) -> NullSpace:
        """That of a medium that `has_null_space`. Its left side is exact if K `is_symmetric`."""

        def make() -> NullSpace:
            return NullSpace.of_weights(self.grid.layout, self._closed_parts, self.weights(levels))

        return self.once(NullSpace, make) if self.is_constant_in_time else make()

    def modes(self, bases: Sequence[str]) -> Modes:
        """Diffusion with the constant κ̄ in the whole box, in the basis named for each axis."""

        def make() -> Modes:
            operators = self.diffusion.lines.operators
            axes = [operators.modes(axis, name) for axis, name in enumerate(bases)]
            return Modes(self.grid, axes, bases, self.kappa.means)

        return self.once((Modes, *bases), make)

    @property
    def medium(self) -> Medium:
        """What the planner needs to know of this operator."""
        return self.once(Medium, self._medium)

    def _medium(self) -> Medium:
        grid, layout, kappa, parts = self.grid, self.grid.layout, self.kappa, self._closed_parts
        has_null_space = parts.count > 0 and all(term.is_conservative for term in self._added)
        change = 1.0 if all(term.is_constant_in_time for term in self._added) else math.inf
        for factor in () if self.diffusion.is_constant_in_time else kappa.factors:
            ratios = [factor.max(axis=0) / factor[0], factor[0] / factor.min(axis=0)]
            change = max(change, layout.largest(np.array(ratios)))
        inside = np.count_nonzero(np.broadcast_to(grid.geometry.active, layout.shape))
        return replace(
            expected_medium(self._data, grid.mesh, layout.comm.size),
            is_homogeneous=kappa.row_scale is None and not self._added,
            has_exchanges=bool(self.diffusion.factors),
            is_local=self.is_local,
            has_null_space=has_null_space,
            has_closed_pores=has_null_space and not parts.is_whole_domain,
            is_symmetric=self.is_symmetric,
            kappa_range=kappa.row_scale_range,
            change_in_time=change,
            share_inside=float(layout.reduce(inside)) / math.prod(layout.points),
            pieces_per_line=grid.pieces_per_line,
            unstable_time=self._unstable_time,
        )
