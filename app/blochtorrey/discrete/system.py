"""The matrix of one window of levels, as a sum of terms that act on grid values."""

from collections.abc import Iterator

import numpy as np

from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.terms import LevelTerm, Term
from blochtorrey.discrete.terms.diagonal import DiagonalTerm
from blochtorrey.discrete.terms.diffusion import DiffusionTerm
from blochtorrey.discrete.terms.time import TimeTerm
from blochtorrey.numerics.chunks import Scratch


class System:
    """M̃ = I ⊗ A_t + Σ κ_a G_a ⊗ I, and a `reaction`'s diagonal where there is one."""

    def __init__(
        self,
        grid: Grid,
        time: TimeTerm,
        diffusion: DiffusionTerm,
        reaction: DiagonalTerm | None = None,
    ) -> None:
        self.grid, self.mesh, self.layout = grid, grid.mesh, time.layout
        self.time, self.diffusion, self.reaction = time, diffusion, reaction
        self.kappa = diffusion.kappa
        self._level_terms: list[LevelTerm] = [diffusion, *([reaction] if reaction else [])]
        self.terms: list[Term] = [time, *self._level_terms]
        self.levels = time.matrix.size
        self.shape = (self.levels, *self.layout.shape)
        self.scratch = Scratch()

    def plus(self, reaction: DiagonalTerm) -> "System":
        return System(self.grid, self.time, self.diffusion, reaction)

    def chunks(self) -> Iterator[slice]:
        """Groups of levels that fit the cache, the same on every rank."""
        return self.layout.level_chunks(self.levels)

    def multiply(self, x: np.ndarray, out: np.ndarray, transpose: bool = False) -> None:
        self.time.multiply(x, out, transpose)
        for chunk in self.chunks():
            for term in self._level_terms:
                term.add_product(chunk, x[chunk], out[chunk], transpose)

    def diagonal(self) -> np.ndarray:
        values = np.zeros(self.shape)
        for term in self.terms:
            values += term.diagonal()
        return values
