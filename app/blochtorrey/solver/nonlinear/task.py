"""One window's equations with a reaction: M̃w = rhs + h^β r(u), where u = w + offset."""

import numpy as np

from blochtorrey.discrete.diffusivity import at_levels
from blochtorrey.discrete.equation import Equation, Window
from blochtorrey.discrete.reaction import Reaction
from blochtorrey.discrete.system import System
from blochtorrey.errors import NotConvergedError
from blochtorrey.runtime.petsc import MPI

BLOW_UP = "DIVERGED_BLOW_UP"


class NonlinearWindow:
    """`previous` is u at the level before the window."""

    def __init__(
        self,
        equation: Equation,
        window: Window,
        system: System,
        rhs: np.ndarray,
        previous: np.ndarray,
        offset: np.ndarray | None,
    ) -> None:
        self.window, self.system, self.layout = window, system, system.layout
        self.rhs, self.previous = rhs, previous
        self.offset = 0.0 if offset is None else offset
        self.initial_size, self._scale = equation.initial_size, equation.scale
        self.reaction = Reaction(equation, window.instants)

    def time_diagonal(self, chunk: slice) -> np.ndarray:
        return self.system.time.diagonal()[chunk]

    def own_weights(self, chunk: slice) -> np.ndarray:
        """The diagonal of M̃ at the levels `chunk`."""
        weights = self.time_diagonal(chunk) + at_levels(self.system.diffusion.diagonal(), chunk)
        return np.broadcast_to(weights, self.rhs[chunk].shape)

    def change_over(self, chunk: slice, slopes: np.ndarray) -> np.ndarray:
        """Collective: |∂r/∂u| t^α for the steepest of `slopes`, at each level of `chunk`, with t
        counted from the level before it. While that is small the reaction changes u little."""
        steps, first = self.window.steps, self.window.levels.start + chunk.start
        times = steps.levels.times[first - 1 : self.window.levels.start + chunk.stop]
        steepest = self.layout.reduce(np.abs(slopes).max(initial=0), MPI.MAX) / self._scale
        return steepest * (times[1:] - times[0]) ** steps.weights.alpha

    def is_mild_at(self, u: np.ndarray) -> bool:
        """Collective: whether the time term outweighs the reaction's growth twice at all the
        window's levels, so that a step's equation has no second root nearby."""
        is_mild = all(
            (self.reaction.slopes(chunk, u[chunk]) < self.time_diagonal(chunk) / 2).all()
            for chunk in self.system.chunks()
        )
        return not self.layout.anywhere(not is_mild)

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
            self.system.diffusion.add_product(chunk, u, image)
            image *= u * self.system.diffusion.symmetriser(chunk)
            energy = self.layout.reduce(self.layout.by_level(image).sum(axis=1))
        if (energy >= 0).all():
            return None
        time = self.window.instants.times[chunk][np.argmin(energy >= 0)]
        return NotConvergedError(
            f"the solution blows up near t = {time:.4g}, or grows too fast for the time step "
            "there; lower t_final or raise nt",
            BLOW_UP,
        )

    def check_growth(self, u: np.ndarray) -> None:
        """Raises that error, for all of the window's levels or one that stands for them all."""
        for chunk in self.system.chunks():
            levels = np.broadcast_to(at_levels(u, chunk), self.rhs[chunk].shape)
            if error := self.blow_up(chunk, levels):
                raise error
