"""(a + K)⁻¹ exactly, from the eigenvectors of a diffusion term K on a small grid on one rank."""

import numpy as np
from scipy import linalg

from blochtorrey.discrete.approximate_inverse import ShiftedSolve
from blochtorrey.discrete.terms.diffusion import DiffusionTerm

_MOST_POINTS = 520  # beyond which the iterations that it saves cost less than it does


def is_worth_it(term: DiffusionTerm) -> bool:
    layout, cells = term.grid.layout, term.grid.cells
    count = layout.size if cells is None else np.count_nonzero(cells.counted)
    is_small = (
        layout.comm.size == 1 and 0 < count <= _MOST_POINTS and layout.size <= 8 * _MOST_POINTS
    )
    return is_small and term.kappa.row_scale is not None


class EigenInverse:
    """For complex values. It is approximate only if a pointwise κ varies differently by axis."""

    def __init__(self, term: DiffusionTerm) -> None:
        layout, level = term.grid.layout, slice(0, 1)
        weights = np.broadcast_to(term.symmetriser(level), (1, *layout.shape)).ravel()
        self._points = np.flatnonzero(weights)
        units, images = np.zeros((2, len(self._points), *layout.shape))
        layout.by_level(units)[np.arange(len(units)), self._points] = 1
        term.add_product(level, units, images)
        roots = np.sqrt(weights[self._points])
        matrix = layout.by_level(images)[:, self._points] * roots / roots[:, None]
        values, vectors = linalg.eigh(matrix + matrix.T, driver="evd", check_finite=False)
        self._eigenvalues = np.maximum(values / 2, 0)
        self._to_modes, self._to_points = vectors * roots[:, None], vectors / roots[:, None]

    def apply(
        self, chunk: slice, x: np.ndarray, solve: ShiftedSolve, transpose: bool
    ) -> np.ndarray:
        before, after = (self._to_modes, self._to_points)[:: -1 if transpose else 1]
        out = x.copy()
        solve(out, np.zeros(()))  # outside a region K is 0
        rows = out.reshape(len(x), -1)
        modes = before.T @ x.reshape(rows.shape).T[self._points].copy().view(float)
        solve(modes, self._eigenvalues[:, None])
        rows[:, self._points] = (after @ modes).view(complex).T
        return out
