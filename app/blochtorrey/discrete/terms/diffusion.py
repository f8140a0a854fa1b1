"""Diffusion: the Riesz derivatives along all axes, each with its κ, as a sum of stencils."""

import copy
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from scipy import sparse

from blochtorrey.discrete.diffusivity import Diffusivity, at_levels
from blochtorrey.discrete.lines import Lines
from blochtorrey.discrete.terms.entries import LinePattern
from blochtorrey.discrete.terms.stencil import GeometricFactors, Stencil
from blochtorrey.discrete.terms.term import Entries, Order, SpaceTerm
from blochtorrey.numerics.chunks import Scratch
from blochtorrey.runtime.petsc import MPI, logged


class Diffusion(SpaceTerm):
    """Σ κ_a G_a over the axes a, or the exchanges that stand for it. Making it is collective.

    Exchanges need the geometric `factors` of each axis. A region takes them, and so does the
    conservative form, in which κ lies between the two halves of the derivative. Compartments
    give the `stencils` that are stacked from those of their own diffusion, the `layers`.
    """

    def __init__(
        self,
        lines: Lines,
        kappa: Diffusivity,
        factors: Sequence[GeometricFactors] = (),
        has_conservative_form: bool = False,
        stencils: Sequence[Stencil] = (),
        layers: Sequence["Diffusion"] = (),
    ) -> None:
        self.grid, self.lines, self.kappa = lines.grid, lines, kappa
        self.factors, self._has_conservative_form = factors, has_conservative_form
        self.stencils = (
            stencils
            or [each.stencil(kappa, has_conservative_form) for each in factors]
            or [Stencil(factor) for factor in kappa.factors]
        )
        self._layers = layers
        self.is_symmetric = has_conservative_form or kappa.has_one_shape
        self.is_conservative = self.is_symmetric and self.grid.mesh.boundary.is_closed
        self.is_local = all(axis.beta == 2 for axis in self.grid.axes)
        self.is_constant_in_time = all(len(factor) == 1 for factor in kappa.factors)
        self._scratch = Scratch()
        self._diagonal: np.ndarray | None = None

    @property
    def layers(self) -> Sequence["Diffusion"]:
        """That of each compartment, or just this one if there are none."""
        return self._layers or [self]

    def with_kappa(self, kappa: Diffusivity) -> "Diffusion":
        """The same form of diffusion for another κ. Collective."""
        return Diffusion(self.lines, kappa, self.factors, self._has_conservative_form)

    def on(self, lines: Lines) -> Self:
        other = copy.copy(self)
        other.lines, other._diagonal = lines, None
        return other

    def weights(self, levels: slice) -> np.ndarray:
        """Weights for the rows that make the term symmetric, or nearly so if the axes' κ differ.

        They are also those of the mass that it conserves: ∫u/κ in the pointwise form.
        """
        row_scale = None if self._has_conservative_form else self.kappa.row_scale
        weights = np.ones(()) if row_scale is None else at_levels(row_scale, levels)
        return self.grid.geometry.volumes * weights if self.factors else weights

    def add_product(
        self, levels: slice, x: np.ndarray, out: np.ndarray, transpose: bool = False
    ) -> None:
        with logged("BTSpaceProduct"):
            for axis, stencil in enumerate(self.stencils):
                row_scale = at_levels(stencil.row_scale, levels)
                term = self._symmetric_part(axis, levels, row_scale * x if transpose else x)
                out += term if transpose else row_scale * term

    def _symmetric_part(self, axis: int, levels: slice, u: np.ndarray) -> np.ndarray:
        lines, stencil = self.lines, self.stencils[axis]
        if stencil.diagonal is None:
            return lines.product(axis, u, self._scratch("term", u.shape, u.dtype))
        term = at_levels(stencil.diagonal, levels) * u
        if stencil.s is not None:
            s = at_levels(stencil.s, levels)
            term += s * lines.product(axis, s * u)
        if stencil.transmissibilities is not None:
            flow = at_levels(stencil.transmissibilities, levels) * (lines.rolled(axis, u, -1) - u)
            term += lines.rolled(axis, flow, 1)
            term -= flow
        return term

    def diagonal(self) -> np.ndarray:
        if self._diagonal is None:
            self._diagonal = sum(map(self._diagonal_along, range(len(self.stencils))), np.zeros(()))
        return self._diagonal

    def _diagonal_along(self, axis: int) -> np.ndarray:
        stencil = self.stencils[axis]
        if (values := stencil.diagonal) is None:
            return stencil.row_scale * self.lines.diagonal(axis)
        if stencil.s is not None:
            values = values + stencil.s**2 * self.lines.diagonal(axis)
        if (ahead := stencil.transmissibilities) is not None:
            values = values + ahead + self.grid.layout.rolled(axis, ahead, 1)
        return stencil.row_scale * values

    def eigenvalue_bounds(self) -> tuple[float, float]:
        low, high, layout = 0.0, 0.0, self.grid.layout
        if self.factors:  # Gershgorin's
            return 0.0, 2 * layout.largest(self.diagonal())
        for axis, factor in zip(self.grid.axes, self.kappa.factors, strict=True):
            least, most = axis.operator.eigenvalue_bounds
            low += least * float(layout.reduce(factor.min(initial=np.inf), MPI.MIN))
            high += most * layout.largest(factor)
        return low, high

    def entries(self, order: Order) -> Entries:
        first, *others = (self._entries_along(axis, order) for axis in range(len(self.stencils)))
        return lambda part: sum((rows(part) for rows in others), first(part))

    def _entries_along(self, axis: int, order: Order) -> Entries:
        grid, lines, stencil = self.grid, self.lines, self.stencils[axis]
        row_scale = order.by_point(stencil.row_scale[: order.levels])
        exchanges = None if stencil.diagonal is None else self._exchanges_along(axis, order)

        def rows(part: slice) -> sparse.csr_array:
            points = order.points[part]
            at = LinePattern(grid.axes[axis], axis, grid.layout.points, lines.reach(axis), points)
            values = lines.entries(axis, at.here, at.there)
            if exchanges is not None:
                values = exchanges(at, part, values)
            return at.matrix(row_scale[part][at.rows] * values)

        return rows

    def _exchanges_along(
        self, axis: int, order: Order
    ) -> Callable[[LinePattern, slice, np.ndarray], np.ndarray]:
        """What turns some entries of G into those of s G s + the diagonal + T."""
        layout, stencil = self.grid.layout, self.stencils[axis]
        s, diagonal, ahead = (
            np.zeros((1, *layout.shape)) if values is None else values[: order.levels]
            for values in (stencil.s, stencil.diagonal, stencil.transmissibilities)
        )
        behind = layout.rolled(axis, ahead, 1)
        on_diagonals = {
            0: order.by_point(diagonal + ahead + behind),
            1: -order.by_point(ahead) * self.lines.phase(axis, -1),
            -1: -order.by_point(behind) * self.lines.phase(axis, 1),
        }
        # A row's columns may belong to any rank.
        whole_s = None if stencil.s is None else layout.whole(s).reshape(len(s), -1).T

        def values(at: LinePattern, part: slice, of_g: np.ndarray) -> np.ndarray:
            total = sum(
                at.is_apart(step) * each[part][at.rows] for step, each in on_diagonals.items()
            )
            if whole_s is not None:
                total = (
                    total + whole_s[order.points[part].start + at.rows] * whole_s[at.columns] * of_g
                )
            return np.asarray(total)

        return values
