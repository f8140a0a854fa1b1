"""A flux that is not linear in u, as a reaction in the cells beside its surface."""

import numpy as np

from blochtorrey.discrete.boundary.surfaces import Face, Wall
from blochtorrey.discrete.reaction import FieldReaction
from blochtorrey.model.fields import Field
from blochtorrey.numerics.root_following import ReactionAt, ReactionValues
from blochtorrey.runtime.petsc import shared_errors

_MOST_STEPS = 100
_SETTLED, _CLOSED = 1e-9, 1e-15  # a Newton step and a bracket, as shares of u


class FluxReaction(FieldReaction):
    """What the flux `field` through a `surface` adds to each cell. Making it is collective.

    The flux q depends on the value v on the surface, which is u + R q(v) for the resistance R.
    """

    def __init__(self, field: Field, surface: Face | Wall) -> None:
        super().__init__(surface.diffusion.grid, field, surface.at)
        layout = self._layout
        weights, resistances = (
            layout.by_level(each * np.ones((1, *layout.shape)))
            for each in (surface.from_flux(np.ones(())), surface.resistance())
        )
        self._cells = np.flatnonzero(weights[0])
        self.varies_in_time |= len(weights) > 1 or len(resistances) > 1
        self._weights, self._resistances = (
            np.broadcast_to(each[:, self._cells], (len(surface.at), len(self._cells)))
            for each in (weights, resistances)
        )
        self._places = {
            name: np.broadcast_to(at, layout.shape).ravel()[self._cells]
            for name, at in surface.places().items()
        }

    def values(self, chunk: slice, u: np.ndarray) -> np.ndarray:
        return self.sample(chunk, u).value

    def slopes(self, chunk: slice, u: np.ndarray) -> np.ndarray:
        return self.sample(chunk, u).slope

    def sample(self, chunk: slice, u: np.ndarray) -> ReactionValues:
        beside = self._layout.by_level(u)[:, self._cells]
        levels, cells = np.indices(beside.shape).reshape(2, -1)
        found = self._at((chunk.start or 0) + levels, cells, beside.ravel())
        spread = np.zeros((2, len(u), self._layout.size))
        spread[..., self._cells] = np.reshape(found, (2, *beside.shape))
        return ReactionValues(u, *spread.reshape(2, *u.shape))

    def before_and_after(
        self, chunk: slice, u: np.ndarray
    ) -> tuple[ReactionValues, ReactionValues]:
        return self.sample(chunk, u[:-1]), self.sample(chunk, u[1:])

    def sampler(self, chunk: slice, among: np.ndarray) -> ReactionAt:
        levels, flat = np.divmod(among, max(self._layout.size, 1))
        cells, is_beside = np.searchsorted(self._cells, flat), np.isin(flat, self._cells)

        def sample(points: np.ndarray, u: np.ndarray) -> ReactionValues:
            found, own = np.zeros((2, len(u))), points[is_beside[points]]
            at = (chunk.start or 0) + levels[own], cells[own], u[is_beside[points]]
            found[:, is_beside[points]] = self._at(*at)
            return ReactionValues(u, *found)

        return sample

    def check_data(self, level: np.ndarray) -> None:
        u, times = level.ravel()[self._cells], self.instants.times
        with shared_errors(self._layout.comm):
            for chunk in self._distinct_chunks():
                levels, cells = np.indices((len(times[chunk]), len(u))).reshape(2, -1)
                patch = self._patch_at(chunk.start + levels, self._places_of(cells))
                values = self._field.evaluate(patch, u[cells].reshape(patch.shape))
                self._field.require(np.isfinite(values), values, patch, "finite")

    def _places_of(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        return {name: at[cells] for name, at in self._places.items()}

    def _at(
        self, levels: np.ndarray, cells: np.ndarray, u: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The reaction and its slope, by Newton's method for v within a bracket."""
        patch = self._patch_at(levels, self._places_of(cells))
        resistance = self._resistances[levels, cells] / self._scale  # the flux comes scaled
        v, low, high = u, np.full(len(u), -np.inf), np.full(len(u), np.inf)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                flux, slope = self._at_points(patch, v, np.ones((), bool))
                miss, divisor = u + resistance * flux - v, np.maximum(1 - resistance * slope, 0.1)
                low, high = np.where(miss > 0, v, low), np.where(miss < 0, v, high)
                step, size = miss / divisor, np.abs(u) + np.abs(v)
                is_jump = high - low <= _CLOSED * size  # at which v rests
                is_open = (np.abs(step) > _SETTLED * size) & ~is_jump
                if not is_open.any():
                    break
                trial = np.where((v + step) * v < 0, 0.0, v + step)  # most poles lie beyond 0
                trial = np.where((low < trial) & (trial < high), trial, (low + high) / 2)
                v = np.where(is_open, trial, v)
            flux = np.where(is_jump, (v - u) / resistance, flux + slope * step)
            slope = np.where(is_jump, -1 / resistance, slope / divisor)
        weights = self._weights[levels, cells] / self._scale
        return weights * np.where(is_open, np.nan, flux), weights * slope
