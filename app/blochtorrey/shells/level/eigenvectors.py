"""Exact solves on a small grid, from the eigenvectors of the whole space operator K."""

import numpy as np
from scipy import linalg

from blochtorrey.discrete.lines import Lines
from blochtorrey.discrete.medium import Contrast, Medium
from blochtorrey.discrete.system import System
from blochtorrey.discrete.terms.term import FIRST_LEVEL
from blochtorrey.shells.level.solver import LevelSettings, ReplicatedSolver

_MOST_POINTS = 2304
_ROUND_OFF = 1e-16  # of the largest eigenvalue; the constant's is 0 only to about that


class Eigenvectors(ReplicatedSolver):
    """For a K that is symmetric under its weights. They are found once, and serve every shift."""

    description = "exact, by the eigenvectors of the whole space operator"

    def __init__(self, system: System, settings: LevelSettings) -> None:
        super().__init__(system, settings)
        found = self.space.once(Eigenvectors, self._decomposed)
        self._points, self._roots, self._eigenvalues, self._vectors = found

    @classmethod
    def suits(cls, medium: Medium) -> bool:
        is_steady = medium.change_in_time <= cls.most_change_in_time
        is_hard = medium.has_exchanges and medium.contrast is Contrast.HIGH
        return is_hard and is_steady and medium.is_symmetric and medium.size <= _MOST_POINTS

    @classmethod
    def bytes(cls, medium: Medium, shifts: int, block: int) -> float:
        """The matrix, its eigenvectors, and twice as much work space."""
        return 8 * 4 * medium.size**2

    def solve_whole(self, x: np.ndarray, block: np.ndarray, transpose: bool) -> None:
        scale, rows = self._roots ** (-1 if transpose else 1), x.reshape(-1, x.shape[-1])
        modes = self._vectors.T @ (scale * rows.T[self._points].copy().view(float))
        # Outside a region K is 0.
        if len(block) == 1:
            modes /= block + self._eigenvalues
            rows *= 1 / block
        else:
            shifted = block + self._eigenvalues[..., None] * np.eye(len(block))
            modes = np.linalg.solve(shifted, modes[..., None])[..., 0]
            rows[...] = np.linalg.solve(block, rows)
        rows[:, self._points] = (self._vectors @ modes / scale).view(x.dtype).T

    def _decomposed(self) -> tuple[np.ndarray, ...]:
        """The points that count, their weights' roots, and the eigenvalues and eigenvectors of K
        once those have made it symmetric."""
        layout = self.layout
        space = self.space.on(Lines(self.space.grid, self.space.diffusion.lines.operators))
        weights = layout.whole(np.broadcast_to(space.weights(FIRST_LEVEL), (1, *layout.shape)))
        points = np.flatnonzero(weights)
        roots, matrix = np.sqrt(weights.ravel()[points]), np.empty((len(points),) * 2)
        for rows in layout.level_chunks(len(points)):
            count = len(points[rows])
            units, images = np.zeros((count, weights.size)), np.zeros((count, *layout.shape))
            units[np.arange(count), points[rows]] = 1 / roots[rows]
            space.add_product(FIRST_LEVEL, layout.own(units.reshape(count, *layout.points)), images)
            matrix[rows] = layout.whole(images).reshape(count, -1)[:, points] * roots
        values, vectors = linalg.eigh(matrix, driver="evd") if len(points) else (roots, matrix)
        values = np.maximum(values, _ROUND_OFF * values.max(initial=0))
        return points, roots[:, None], values[:, None], vectors
