"""The reaction term of one system, for the unknown u − offset."""

from collections.abc import Callable

import numpy as np

from blochtorrey.discrete.diffusivity import at_levels
from blochtorrey.discrete.system import System
from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.runtime.petsc import MPI, logged, shared_errors

BLOW_UP = "DIVERGED_BLOW_UP"


class Reaction:
    def __init__(self, system: System, offset: np.ndarray | None) -> None:
        assert system.grid.terms.reaction is not None
        self._system, self._field = system, system.grid.terms.reaction
        self._offset = 0.0 if offset is None else offset
        self._error: InputError | None = None

    def values(self, chunk: slice, w: np.ndarray) -> np.ndarray:
        return self._guarded(self._field.evaluate, chunk, w)

    def slopes(self, chunk: slice, w: np.ndarray) -> np.ndarray:
        return self._guarded(self._field.slope, chunk, w)

    def _guarded(
        self, function: Callable[..., np.ndarray], chunk: slice, w: np.ndarray
    ) -> np.ndarray:
        """An exception on one rank would hang the others, so it waits as NaN for `raise_errors`."""
        try:
            with logged("BTReaction"), np.errstate(all="ignore"):
                values = function(self._system.patch(chunk), w + self._offset)
                return np.broadcast_to(self._system.grid.scale * values, w.shape)
        except Exception as error:
            self._error = (
                error if isinstance(error, InputError) else InputError(f"reaction: {error}")
            )
            return np.full(w.shape, np.nan)

    def term_scale(self, w: np.ndarray) -> float:
        """The size of the terms that u enters, which sets the round-off in the residual."""
        squares, diffusion = 0.0, sum(self._system.diffusivity.means)
        for chunk in self._system.chunks():
            slopes = np.nan_to_num(self.slopes(chunk, w[chunk]))
            terms = (np.abs(slopes) + diffusion) * (w[chunk] + self._offset)
            squares += float(np.vdot(terms, terms))
        return float(np.sqrt(self._system.layout.reduce(squares)))

    def raise_errors(self) -> None:
        with shared_errors(self._system.grid.comm):
            if self._error is not None:
                raise self._error

    def check_data(self, w: np.ndarray) -> None:
        """At the known level `w`, a value that isn't finite is the formula's fault."""
        system = self._system
        with shared_errors(system.grid.comm):
            for chunk in system.chunks():
                patch = system.patch(chunk)
                self._field.sample(patch, np.broadcast_to(w + self._offset, patch.shape).copy())

    def is_linear(self, w: np.ndarray) -> bool:
        """Whether the slope is the same at the level `w` and well to either side of it."""
        system = self._system
        size = system.layout.largest(w + self._offset) or 1.0
        same = True
        for chunk in system.chunks():
            u = np.broadcast_to(w, system.patch(chunk).shape)
            here, *others = (self.slopes(chunk, u + move * size) for move in (0, -2.3, 3.7))
            same = same and all(np.allclose(here, there, rtol=1e-7, atol=0) for there in others)
        return system.grid.comm.allreduce(same, MPI.LAND)

    def check_growth(self, chunk: slice, w: np.ndarray) -> None:
        """Raises if, at one of these levels, u grows faster than an implicit step can follow.

        There uᵀJu < 0 for the level's own Jacobian J. The step then has no solution, or only
        a spurious one: this is how a blow-up shows on the grid.
        """
        system, layout = self._system, self._system.layout
        margin = system.per_level(system.time.diagonal[chunk]) - self.slopes(chunk, w)
        is_safe = np.isfinite(w).all() and not (margin <= 0).any()
        if system.grid.comm.allreduce(bool(is_safe), MPI.LAND):
            return
        self.raise_errors()
        u, row_scale = w + self._offset, system.diffusivity.row_scale
        with np.errstate(all="ignore"):
            image = margin * u
            system.add_space_product(chunk, u, image)
            image *= u if row_scale is None else u * at_levels(row_scale, chunk)
            energy = layout.reduce(image.reshape(len(u), layout.size).sum(axis=1))
        if not (energy >= 0).all():
            time = system.steps.times[system.levels[chunk][int(np.argmin(energy >= 0))]]
            raise NotConvergedError(
                f"the solution blows up near t = {time:.4g}, or grows too fast for the time step "
                "there; lower t_final or raise nt",
                BLOW_UP,
            )
