"""Membranes between compartments, through which the flux is the permeability times the jump in u.

Each facet of a membrane is a link. Its jump is a weighted sum of the unknowns around it, and its
flux goes back to them with the same weights, so the term is symmetric and conserves mass. In series
with the membrane's resistance 1/P lie those from the unknowns on either side to the membrane.
"""

import copy
import math
from typing import Self

import numpy as np
from scipy import sparse

from blochtorrey.discrete.boundary.contact import contact_of
from blochtorrey.discrete.diffusivity import at_levels
from blochtorrey.discrete.lines import Lines
from blochtorrey.discrete.terms.added_term import AddedTerm
from blochtorrey.discrete.terms.diffusion import Diffusion
from blochtorrey.discrete.terms.term import Entries, Order
from blochtorrey.discrete.timeline import Instants
from blochtorrey.model.problem_data import ProblemData
from blochtorrey.parallel.ghosts import Ghosts
from blochtorrey.runtime.petsc import logged

_THINNEST = 1e-3  # in steps of the best conductor: less resistance would only stiffen the matrix


class Links:
    """The facets of the permeable membranes on this rank, for the stacked `diffusion`. Collective.

    Attributes:
        facets: Their numbers among the grid's facets.
        areas, permeabilities: One for each link.
        ends: [side, link], the flat index of the cell on either side.
        points: The flat index of each unknown that a link's jump is made of.
        steps: [axis, point], how far each of them lies from its link's first end.
        jumps: The sparse matrix [link, point] of their weights.
    """

    def __init__(self, diffusion: Diffusion) -> None:
        grid, plain = diffusion.grid, diffusion.layers[0].grid
        facets, contacts = plain.facets, [contact_of(each) for each in diffusion.layers]
        self._labels, star = facets.labels, len(contacts[0].weights)
        cells = self._by_side([each.cells for each in contacts])
        weights = self._by_side([each.weights for each in contacts])
        areas = self._by_side([each.areas for each in contacts]).min(axis=0)
        permeabilities = grid.mesh.data.permeability[tuple(np.maximum(facets.labels, 0))]
        self.facets = own = np.flatnonzero((areas > 0) & (permeabilities > 0))
        self.areas, self.permeabilities = areas[own], permeabilities[own]

        cells = np.moveaxis(cells[..., own], 1, 0).astype(int)  # [axis, side, star, link]
        flat = grid.flat(cells, facets.labels[:, None, own])
        signed = weights[..., own] * np.array([1, -1])[:, None, None]
        is_used, self.ends = signed != 0, flat[:, 0]
        self.points, self.steps = flat[is_used], (cells - cells[:, :1, :1])[:, is_used]
        links = np.broadcast_to(np.arange(len(own)), (2, star, len(own)))[is_used]
        entries = signed[is_used], (links, np.arange(len(links)))
        self.jumps = sparse.csr_array(entries, (len(own), len(links)))
        self.ghosts = Ghosts(grid.layout, self.points)

    def resistances(self, diffusion: Diffusion) -> np.ndarray:
        """Those of the two sides together, indexed [link, t]. Collective."""
        found = [contact_of(each).resistances(each.kappa).T for each in diffusion.layers]
        levels = max(map(len, found))
        sides = self._by_side([np.broadcast_to(each, (levels, each.shape[1])) for each in found])
        return sides.sum(axis=0).T[self.facets]

    def _by_side(self, of_contacts: list[np.ndarray]) -> np.ndarray:
        """The compartments' values for their sides, as [side, …, facet]; 0 where there is none."""
        values = np.zeros((2, *of_contacts[0].shape[:-1], self._labels.shape[1]))
        for number, own in enumerate(of_contacts):
            first, second = self._labels == number
            counts = np.cumsum([first.sum(), second.sum()])
            values[0][..., first], values[1][..., second], _ = np.split(own, counts, axis=-1)
        return values


def links_of(diffusion: Diffusion) -> Links:
    """Those of its grid, made once. Collective."""
    return diffusion.grid.once(Links, lambda: Links(diffusion))


class Membranes(AddedTerm):
    """Jᵀ C J over the cells' volumes, for the links' jumps J and their conductances C."""

    key = "permeability"
    is_symmetric = is_conservative = is_local = takes_gradient = True

    def __init__(self, diffusion: Diffusion, data: ProblemData, instants: Instants) -> None:
        self._grid, self._lines, self._links = diffusion.grid, diffusion.lines, links_of(diffusion)
        grid, links, kappa = self._grid, self._links, diffusion.kappa
        axes = zip(kappa.means, grid.axes, strict=True)
        best = max(mean * axis.spacing for mean, axis in axes) / kappa.row_scale_range[0]
        series = 1 / links.permeabilities[:, None] + links.resistances(diffusion)
        least = _THINNEST * grid.mesh.scale / best
        self._conductances = grid.mesh.scale * links.areas[:, None] / np.maximum(series, least)
        self.is_constant_in_time = diffusion.is_constant_in_time
        self._diagonal = self._spread(links.jumps.power(2).T @ self._conductances)

    @classmethod
    def is_in(cls, data: ProblemData) -> bool:
        return bool(data.permeability.any())

    def on(self, lines: Lines) -> Self:
        other = copy.copy(self)
        other._lines = lines
        return other

    def add_product(
        self, levels: slice, x: np.ndarray, out: np.ndarray, transpose: bool = False
    ) -> None:
        links, per_volume, phases = self._links, self._grid.geometry.per_volume, self._phases()
        with logged("BTSpaceProduct"):
            values = links.ghosts.read(per_volume * x if transpose else x) * phases
            flows = at_levels(self._conductances.T, levels).T * (links.jumps @ values)
            gains = links.jumps.T @ flows * np.conj(phases)
            term = np.zeros((gains.shape[1], *x.shape[1:]), gains.dtype)
            links.ghosts.add(gains, term)
            out += term if transpose else per_volume * term

    def diagonal(self) -> np.ndarray:
        return self._diagonal

    def eigenvalue_bounds(self) -> tuple[float, float]:
        sizes = abs(self._links.jumps)
        rows = sizes.T @ (self._conductances * sizes.sum(axis=1)[:, None])  # Gershgorin's
        return 0.0, self._grid.layout.largest(self._spread(rows))

    def entries(self, order: Order) -> Entries:
        layout, links, levels = self._grid.layout, self._links, order.levels
        size, phases = math.prod(layout.points), self._phases() * np.ones((len(links.points), 1))
        weights = links.jumps.tocoo()
        places = weights.row, links.points[weights.col]
        matrices = []
        for level in range(min(levels, max(self._conductances.shape[1], phases.shape[1]))):
            phase, conductances = (a[:, level % a.shape[1]] for a in (phases, self._conductances))
            jumps = sparse.csr_array(
                (weights.data * phase[weights.col], places), (len(conductances), size)
            )
            own = (jumps.conj().T @ (jumps * conductances[:, None])).tocoo()
            # A link's rows may belong to any rank.
            parts = zip(*layout.comm.allgather((own.data, own.row, own.col)), strict=True)
            values, *index = map(np.concatenate, parts)
            matrices.append(sparse.csr_array((values, tuple(index)), (size, size)))
        per_volume = order.by_point(self._grid.geometry.per_volume[None])[:, :1]

        def rows(part: slice) -> sparse.csr_array:
            points = order.points[part]
            blocks = [each[points.start : points.stop] * per_volume[part] for each in matrices]
            if len(blocks) == 1:
                return sparse.kron(blocks[0], sparse.eye_array(levels), "csr")
            units = (sparse.diags_array(unit) for unit in np.eye(levels))
            return sum(sparse.kron(*pair, "csr") for pair in zip(blocks, units, strict=True))

        return rows

    def _phases(self) -> np.ndarray:
        """What a Bloch shift multiplies each of the links' points by, indexed [point, t]."""
        phases = np.ones((1, 1))
        for axis, steps in enumerate(self._links.steps):
            if np.ndim(of_next := self._lines.phase(axis, -1)):
                distinct, which = np.unique(steps, return_inverse=True)
                phases = phases * (of_next ** distinct[:, None])[which]
        return phases

    def _spread(self, values: np.ndarray) -> np.ndarray:
        """The sums of `values` [point, t] in each cell, over its volume."""
        sums = np.zeros((values.shape[1], *self._grid.layout.shape))
        self._links.ghosts.add(values, sums)
        return sums * self._grid.geometry.per_volume
