"""Exact solves with a diffusion term K on a small grid, from its eigenvectors."""

import math
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg

from blochtorrey.discrete.terms.diffusion import DiffusionTerm

_ROUND_OFF = 1e-16  # of the largest eigenvalue; the constant's is 0 only to about that


class Eigenvectors:
    """K must be symmetric under its weights. Making this is collective, and solving is not."""

    def __init__(self, term: DiffusionTerm) -> None:
        layout, level = term.grid.layout, slice(0, 1)
        weights = layout.whole(np.broadcast_to(term.symmetriser(level), (1, *layout.shape))).ravel()
        points = np.flatnonzero(weights)
        roots, matrix = np.sqrt(weights[points]), np.empty((len(points),) * 2)
        for rows in layout.level_chunks(len(points)):
            count = len(points[rows])
            units, images = np.zeros((count, len(weights))), np.zeros((count, *layout.shape))
            units[np.arange(count), points[rows]] = 1 / roots[rows]
            term.add_product(level, layout.own(units.reshape(count, *layout.points)), images)
            matrix[rows] = layout.whole(images).reshape(count, -1)[:, points] * roots
        values, vectors = linalg.eigh(matrix, driver="evd") if len(points) else (roots, matrix)
        self._eigenvalues = np.maximum(values, _ROUND_OFF * values.max(initial=0))[:, None]
        self._points, self._vectors, self._roots = points, vectors, roots[:, None]
        self._size = math.prod(layout.points)

    def solve(self, x: np.ndarray, block: np.ndarray, transpose: bool) -> None:
        scale, rows = self._roots ** (-1 if transpose else 1), x.reshape(-1, self._size)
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


_known: WeakKeyDictionary[DiffusionTerm, Eigenvectors] = WeakKeyDictionary()


def eigenvectors_of(term: DiffusionTerm) -> Eigenvectors:
    """Found once for each term, since they serve all its windows. Collective."""
    if term not in _known:
        _known[term] = Eigenvectors(term)
    return _known[term]
