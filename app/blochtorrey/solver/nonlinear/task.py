"""One window's equations with a reaction: M̃w = rhs + h^β r(u), where u = w + offset."""

import numpy as np

from blochtorrey.discrete.diffusivity import at_levels
from blochtorrey.discrete.equation import Equation, Window
from blochtorrey.discrete.reaction import Reaction
from blochtorrey.discrete.system import System
from blochtorrey.errors import NotConvergedError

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
        self.initial_size = equation.initial_size
        self.reaction = Reaction(equation, window.instants)

    def time_diagonal(self, chunk: slice) -> np.ndarray:
        return self.system.time.diagonal()[chunk]

    def own_weights(self, chunk: slice) -> np.ndarray:
        """The diagonal of M̃ at the levels `chunk`."""
        weights = self.time_diagonal(chunk) + at_levels(self.system.diffusion.diagonal(), chunk)
        return np.broadcast_to(weights, self.rhs[chunk].shape)

    def blow_up(self, chunk: slice, u: np.ndarray) -> NotConvergedError | None:
        """Collective: an error if at one of these levels u grows faster than a step can follow.

        There uᵀJu < 0 for the level's own Jacobian J. The step then has no solution, or only
        a spurious one: this is how a blow-up shows on the grid.
        """
        margin = self.time_diagonal(chunk) - self.reaction.slopes(chunk, u)
        if not self.layout.anywhere(not np.isfinite(u).all() or (margin <= 0).any()):
            return None
        self.reaction.raise_errors()
        row_scale = self.system.kappa.row_scale
        with np.errstate(all="ignore"):
            image = margin * u
            self.system.diffusion.add_product(chunk, u, image)
            image *= u if row_scale is None else u * at_levels(row_scale, chunk)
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
