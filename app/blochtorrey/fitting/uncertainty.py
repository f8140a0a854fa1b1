"""What the Jacobian at an optimum says: standard errors, correlations, and what is left open."""

from dataclasses import dataclass

import numpy as np

from blochtorrey.fitting.residuals import STEP

_NO_EFFECT = 1e-7  # of the largest column, below which one is the solver's noise
_SETTLED = 1e-6  # a relative step in the values, which is as good as none
_INVOLVED = 0.05  # a variable's share in a direction


class Directions:
    """The singular directions of a `jacobian`, once its columns have the same length.

    Differences are right to about their step, so a direction that is flatter than that is `open`.
    """

    def __init__(self, jacobian: np.ndarray) -> None:
        lengths = np.linalg.norm(jacobian, axis=0)
        self.has_effect = lengths > _NO_EFFECT * lengths.max(initial=0)
        self._lengths = np.where(self.has_effect, lengths, np.inf)
        self.images, sizes, rows = np.linalg.svd(jacobian / self._lengths, full_matrices=False)
        is_known = sizes > STEP
        self.images, self.open = self.images[:, is_known], rows[~is_known]
        self.steps = (rows[is_known] / sizes[is_known, None] / self._lengths).T

    def solve(self, residuals: np.ndarray) -> np.ndarray:
        """The change in the variables that would make those `residuals`, as nearly as any."""
        return np.asarray(self.steps @ (residuals @ self.images))


def remaining_step(jacobian: np.ndarray, residuals: np.ndarray) -> float:
    """The length of the Gauss-Newton step, in the standard errors that the `residuals` imply."""
    directions = Directions(jacobian)
    if np.abs(directions.solve(residuals)).max(initial=0) < _SETTLED:
        return 0.0
    return float(np.linalg.norm(residuals @ directions.images) / np.sqrt(np.mean(residuals**2)))


@dataclass(frozen=True)
class Uncertainty:
    """That of a fit's variables. An error is NaN if the data don't bound it.

    Attributes:
        noise: The size of a residual.
        freedom: The rows less the numbers that were fitted.
        tied: Whether each variable is in a combination that the data leave open.
    """

    errors: np.ndarray
    correlations: np.ndarray
    noise: float
    freedom: int
    has_effect: np.ndarray
    tied: np.ndarray


def uncertainty_of(
    jacobian: np.ndarray, residuals: np.ndarray, has_sigmas: bool, others: int
) -> Uncertainty:
    """For a fit that has so many `others` among its numbers, such as the signals' scale.

    The noise is what the residuals show. If the data `has_sigmas`, it is at least what those say.
    """
    directions = Directions(jacobian)
    freedom = len(residuals) - directions.images.shape[1] - others
    noise = np.sqrt(residuals @ residuals / freedom) if freedom > 0 else np.nan
    noise = float(np.fmax(noise, 1.0) if has_sigmas else noise)
    covariance, of_open = directions.steps @ directions.steps.T, directions.open.T @ directions.open
    is_open = np.diag(of_open) > _INVOLVED**2
    sizes = np.sqrt(np.diag(covariance))
    # An open direction outweighs all others, among the variables that it moves.
    shown = np.where(np.outer(is_open, is_open), of_open, covariance * np.outer(~is_open, ~is_open))
    correlations = np.clip(shown / np.sqrt(np.outer(np.diag(shown), np.diag(shown))), -1, 1)
    errors, tied = np.where(is_open, np.nan, noise * sizes), is_open & directions.has_effect
    return Uncertainty(errors, correlations, noise, freedom, directions.has_effect, tied)
