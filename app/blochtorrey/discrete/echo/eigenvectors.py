"""(a + K)⁻¹ exactly, from the eigenvectors of a diffusion term K on a small grid on one rank."""

import math

import numpy as np
from scipy import linalg

from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.terms.diffusion import DiffusionTerm
from blochtorrey.model.problem import Terms

OWN_BASIS = "own"  # stands for them among the names of bases
_MOST_POINTS = 600  # beyond which they cost more than the iterations that they save


def are_quicker(data: Terms, mesh: Mesh, ranks: int) -> bool:
    """A twist would change them from level to level, and axes with pointwise κ of their own make
    K unsymmetric."""
    is_small = ranks == 1 and math.prod(mesh.points) <= _MOST_POINTS
    is_twisted = any(axis.operator.wraps for axis in mesh.axes)
    is_symmetric = data.is_conservative or not data.kappa_varies or len(set(data.kappa)) == 1
    return is_small and is_symmetric and not (is_twisted or data.is_homogeneous)


class Eigenvectors:
    def __init__(self, term: DiffusionTerm) -> None:
        layout, level = term.grid.layout, slice(0, 1)
        weights = np.broadcast_to(term.symmetriser(level), (1, *layout.shape)).ravel()
        points = np.flatnonzero(weights)
        roots, matrix = np.sqrt(weights[points]), np.empty((len(points),) * 2)
        for rows in layout.level_chunks(len(points)):
            units, images = np.zeros((2, len(points[rows]), *layout.shape))
            layout.by_level(units)[np.arange(len(units)), points[rows]] = 1 / roots[rows]
            term.add_product(level, units, images)
            matrix[rows] = layout.by_level(images)[:, points] * roots
        values, vectors = linalg.eigh(matrix, driver="evd") if len(points) else (roots, matrix)
        self._points, self._eigenvalues = points, np.maximum(values, 0)[:, None]
        self._vectors, self._roots = vectors, roots[:, None]

    def solve(self, x: np.ndarray, diagonal: float, transpose: bool) -> None:
        """Overwrites `x`, which is complex and indexed [measurement, x, y, z]."""
        scale, rows = self._roots ** (-1 if transpose else 1), x.reshape(len(x), -1)
        modes = self._vectors.T @ (scale * rows.T[self._points].copy().view(float))
        modes /= diagonal + self._eigenvalues
        rows *= 1 / diagonal  # outside a region K is 0
        rows[:, self._points] = (self._vectors @ modes / scale).view(complex).T
