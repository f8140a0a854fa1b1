"""Diffusion as exchanges between points, for the conservative form and for regions.

Along each axis, points i and j exchange −G_ij s_i s_j (u_j − u_i), which conserves mass whatever s
is. It holds √κ in the conservative form, and falls to 0 outside a region. Neighbours may have a
weight of their own instead, and a point near a given value also loses mass to it.
"""

from dataclasses import dataclass

import numpy as np

from blochtorrey.discrete.diffusivity import Diffusivity, at_levels
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.lines import Lines
from blochtorrey.discrete.openings import Opening
from blochtorrey.discrete.terms.diffusion import DiffusionTerm
from blochtorrey.discrete.terms.lines import LineEntries, LineRows
from blochtorrey.parallel.natural import NaturalOrder
from blochtorrey.runtime.petsc import logged


@dataclass(frozen=True)
class Exchanges:
    """One axis's matrix, `outer` (s G s + `own` + links). Arrays are indexed [t, x, y, z]."""

    outer: np.ndarray
    s: np.ndarray | None  # None at β = 2, where the links are all
    own: np.ndarray
    links: np.ndarray | None  # between each point and the next, beyond what s gives


class ExchangeTerm(DiffusionTerm):
    """Unless it `is_conservative`, κ multiplies the rows. Every method is collective."""

    def __init__(
        self,
        grid: Grid,
        lines: Lines,
        kappa: Diffusivity,
        openings: list[Opening],
        is_conservative: bool,
    ) -> None:
        super().__init__(grid, lines, kappa)
        self.openings, self.is_conservative = openings, is_conservative
        self.volumes = grid.volumes
        self._per_volume = (self.volumes > 0) / np.where(self.volumes > 0, self.volumes, 1)
        self._diagonals: dict[Lines, np.ndarray] = {}
        self.axes = [self._exchanges(axis) for axis in range(len(grid.axes))]

    def with_kappa(self, kappa: Diffusivity) -> "ExchangeTerm":
        return ExchangeTerm(self.grid, self.lines, kappa, self.openings, self.is_conservative)

    def wall_stiffness(self) -> np.ndarray:
        """What a valued wall's nearness adds to each diagonal, as a share of the usual one."""
        means = self.kappa.means
        added = sum(m * each.wall_terms for m, each in zip(means, self.openings, strict=True))
        return np.maximum(added, 0) / sum(m * self.lines.diagonal(a) for a, m in enumerate(means))

    def _exchanges(self, axis: int) -> Exchanges:
        layout, opening = self.grid.layout, self.openings[axis]
        factor, one = self.kappa.factors[axis], np.ones((1, *layout.shape))
        inner, outer = (factor * one, one) if self.is_conservative else (one, factor)
        s, links = np.sqrt(inner) * opening.reach, None
        between = self.kappa.between[axis] if self.kappa.between else None
        is_local = self.grid.axes[axis].operator.beta == 2
        if is_local or between is not None or opening.is_cut:
            if between is None:
                between = np.sqrt(inner) * layout.rolled(axis, np.sqrt(inner), -1)
            given = 0.0 if is_local else s * layout.rolled(axis, s, -1) * opening.has_next
            links = opening.nearest_weight * (between * opening.apertures - given)
        own = inner * opening.loss
        for side, weights in enumerate(opening.face_weights if self.is_conservative else ()):
            own -= (self._towards_face(axis, side) - inner) * weights
        if not is_local:
            own -= s * self.lines.product(axis, s)
        return Exchanges(outer * self._per_volume, None if is_local else s, own, links)

    def add_product(
        self, chunk: slice, x: np.ndarray, out: np.ndarray, transpose: bool = False
    ) -> None:
        lines = self.lines
        with logged("BTSpaceProduct"):
            for axis, part in enumerate(self.axes):
                outer = at_levels(part.outer, chunk)
                u = outer * x if transpose else x
                term = at_levels(part.own, chunk) * u
                if part.s is not None:
                    s = at_levels(part.s, chunk)
                    term += s * lines.product(axis, s * u)
                if part.links is not None:
                    flow = at_levels(part.links, chunk) * (lines.rolled(axis, u, -1) - u)
                    term += lines.rolled(axis, flow, 1)
                    term -= flow
                out += term if transpose else outer * term

    def of_face(self, chunk: slice, axis: int, side: int, values: np.ndarray) -> np.ndarray:
        weights = self.openings[axis].face_weights[side] * self._per_volume
        return at_levels(self._towards_face(axis, side), chunk) * weights * values

    def _towards_face(self, axis: int, side: int) -> np.ndarray:
        factor, on_face = self.kappa.factors[axis], self.kappa.on_faces.get((axis, side))
        if on_face is None:
            return factor
        return np.where(np.isnan(on_face), factor, np.sqrt(factor) * np.sqrt(on_face))

    def symmetriser(self, chunk: slice) -> np.ndarray:
        return self.volumes * (1.0 if self.is_conservative else super().symmetriser(chunk))

    def eigenvalue_bounds(self) -> tuple[float, float]:
        return 0.0, 2 * self.grid.layout.largest(self.diagonal())

    def diagonal(self) -> np.ndarray:
        if self.lines not in self._diagonals:
            self._diagonals = {self.lines: self._diagonal()}
        return self._diagonals[self.lines]

    def _diagonal(self) -> np.ndarray:
        total = np.zeros(())
        for axis, part in enumerate(self.axes):
            values = part.own
            if part.s is not None:
                values = values + part.s**2 * self.lines.diagonal(axis)
            if part.links is not None:
                values = values + part.links + self.grid.layout.rolled(axis, part.links, 1)
            total = total + part.outer * values
        return total

    def line_entries(self, axis: int, order: NaturalOrder) -> LineEntries:
        layout, operator, parts = self.grid.layout, self.grid.axes[axis].operator, self.axes[axis]
        links = np.zeros((1, *layout.shape)) if parts.links is None else parts.links
        by_point = (parts.outer, parts.own, links, layout.rolled(axis, links, 1))
        outer, own, ahead, behind = map(order.by_point, by_point)
        s = np.zeros((1, *layout.points)) if parts.s is None else layout.whole(parts.s)
        s = s.reshape(len(s), -1).T

        def values(at: LineRows, part: slice) -> np.ndarray:
            def where(step: int, weights: np.ndarray) -> np.ndarray:
                is_there = at.there == (at.here + step) % operator.size
                return is_there[:, None] * weights[part][at.rows]

            total = where(0, own) + where(0, ahead) + where(0, behind)
            total -= where(1, ahead) + where(-1, behind)
            ends = s[order.points[part].start + at.rows] * s[at.columns]
            total += ends * operator.entries(at.here, at.there)[:, None]
            return outer[part][at.rows] * total

        return values
