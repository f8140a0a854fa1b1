"""One window's equations with a reaction: M̃w = rhs + h^β r(u), where u = w + offset."""

import math

import numpy as np

from blochtorrey.discrete.diffusivity import at_levels
from blochtorrey.discrete.equation import Equation, Window
from blochtorrey.discrete.system import System
from blochtorrey.errors import NotConvergedError
from blochtorrey.runtime.petsc import MPI

BLOW_UP = "DIVERGED_BLOW_UP"


class NonlinearWindow:
    """The equations of `window`, whose linear part is `system` w = `rhs`, for w = u − `offset`.

    `previous` is u at the level before the window. A `chunk` is some of its levels, counted from 0.
    """

    def __init__(
        self,
        equation: Equation,
        window: Window,
        system: System,
        rhs: np.ndarray,
        previous: np.ndarray,
        offset: np.ndarray | None,
    ) -> None:
        self.levels, self.steps, self.instants = window.levels, window.steps, window.instants
        self.system, self.layout = system, system.layout
        self.rhs, self.previous = rhs, previous
        self.offset = 0.0 if offset is None else offset
        self.initial_size, self._scale = equation.initial_size, equation.scale
        self.reaction = equation.reaction(window.instants)
        self._is_all_fluxes = not equation.data.every("reaction")

    def residual(self, w: np.ndarray, out: np.ndarray) -> None:
        """Sets `out` to M̃w − rhs − h^β r(u). Collective."""
        self.system.multiply(w, out)
        for chunk in self.system.chunks():
            out[chunk] -= self.rhs[chunk] + self.reaction.values(chunk, w[chunk] + self.offset)

    def jacobian(self, w: np.ndarray, diagonal: np.ndarray) -> float:
        """Sets `diagonal` to −h^β ∂r/∂u, which the Jacobian at `w` adds to M̃. Collective.

        It returns the size of the residual's terms there, which sets its round-off.
        """
        diffusion, squares = sum(self.system.space.kappa.means), np.zeros(2)
        with np.errstate(all="ignore"):
            for chunk in self.system.chunks():
                u = w[chunk] + self.offset
                slopes = self.reaction.slopes(chunk, u)
                np.negative(slopes, out=diagonal[chunk])
                of_w = self.own_weights(chunk) * w[chunk]
                of_u = (np.fmax(np.abs(slopes), 0) + diffusion) * u
                squares += np.vdot(of_w, of_w), np.vdot(of_u, of_u)
        return float(np.sqrt(self.layout.reduce(squares)).sum())

    def unchanged_residual(self) -> float:
        """The residual's norm if u stays at `previous`, which must be the offset. Collective."""
        squares = 0.0
        for chunk in self.system.chunks():
            unchanged = np.broadcast_to(self.previous, self.rhs[chunk].shape)
            residual = self.rhs[chunk] + self.reaction.values(chunk, unchanged)
            squares += float(np.vdot(residual, residual))
        return math.sqrt(self.layout.reduce(squares))

    def time_diagonal(self, chunk: slice) -> np.ndarray:
        """The diagonal of the time matrix at the levels `chunk`."""
        return self.system.time.diagonal()[chunk]

    def own_weights(self, chunk: slice) -> np.ndarray:
        """The diagonal of M̃ at the levels `chunk`."""
        weights = self.time_diagonal(chunk) + at_levels(self.system.space.diagonal(), chunk)
        return np.broadcast_to(weights, self.rhs[chunk].shape)

    def change_over(self, chunk: slice, slopes: np.ndarray) -> np.ndarray:
        """Collective: |∂r/∂u| t^α for the steepest of `slopes`, at each level of `chunk`, with t
        counted from the level before it. While that is small the reaction changes u little."""
        steps, first = self.steps, self.levels.start + chunk.start
        times = steps.levels.times[first - 1 : self.levels.start + chunk.stop]
        steepest = self.layout.reduce(np.abs(slopes).max(initial=0), MPI.MAX) / self._scale
        return steepest * (times[1:] - times[0]) ** steps.weights.alpha

    def is_damped_at_surfaces(self) -> bool:
        """Collective: whether the reaction is just fluxes, none of which grows with u at first."""
        if not self._is_all_fluxes:
            return False
        slopes = self.reaction.slopes(slice(0, 1), self.previous)
        return not self.layout.anywhere((slopes > 0).any())

    def has_one_root_near(self, u: np.ndarray) -> bool:
        """Collective: whether the time term outweighs the reaction's growth twice at all the
        window's levels, so that a step's equation has no second root nearby."""
        is_weak = all(
            (self.reaction.slopes(chunk, u[chunk]) < self.time_diagonal(chunk) / 2).all()
            for chunk in self.system.chunks()
        )
        return not self.layout.anywhere(not is_weak)

    def blow_up(self, chunk: slice, u: np.ndarray) -> NotConvergedError | None:
        """Collective: an error if at one of these levels u grows faster than a step can follow.

        There uᵀJu < 0 for the level's own Jacobian J. The step then has no solution, or only
        a spurious one: this is how a blow-up shows on the grid.
        """
        margin = self.time_diagonal(chunk) - self.reaction.slopes(chunk, u)
        if not self.layout.anywhere(not np.isfinite(u).all() or (margin <= 0).any()):
            return None
        self.reaction.raise_errors()
        with np.errstate(all="ignore"):
            image = margin * u
            self.system.space.add_product(chunk, u, image)
            image *= u * self.system.space.weights(chunk)
            energy = self.layout.reduce(self.layout.by_level(image).sum(axis=1))
        if (energy >= 0).all():
            return None
        time = self.instants.times[chunk][np.argmin(energy >= 0)]
        return NotConvergedError(
            f"the solution blows up near t = {time:.4g}, or grows too fast for the time step "
            "there; lower t_final or raise nt",
            BLOW_UP,
        )

    def check_growth(self, u: np.ndarray) -> None:
        """Raises any error of `blow_up`, for all levels of `u` or one that stands for all."""
        for chunk in self.system.chunks():
            levels = np.broadcast_to(at_levels(u, chunk), self.rhs[chunk].shape)
            if error := self.blow_up(chunk, levels):
                raise error
