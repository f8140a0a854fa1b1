"""A reduced basis in time: a few functions that span the time history of every mode in space.

If the space operator is constant in time, a mode with eigenvalue λ has the history (A + λ)⁻¹b, for
a profile b of the right-hand side. Over the whole spectrum those span few dimensions. The basis is
grown greedily: it adds the exact history for the λ at which its residual is largest.

The rows of A on graded levels differ by many orders, so what is projected is the bounded
J = (A + σ)⁻¹, with σ the least λ or 0. The basis W is that of z = (A + σ)y, which solves
z + (λ − σ) J z = b.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from blochtorrey.numerics.time_matrix import TimeMatrix

_SAMPLES_PER_E_FOLD = 5
_BOOST = 30
_DEPENDENT = 1e-11  # a new function this close to the basis's span is dropped


@dataclass(frozen=True)
class TimeBasis:
    """If Y solves `matrix` Y + Y L = `projection` B, the whole solution is `functions` Y.

    Its residual has a part outside the basis, whose norm is that of `leak` Y (L − σ).
    """

    functions: np.ndarray  # [level, function]
    projection: np.ndarray  # [function, level], with orthonormal rows
    matrix: np.ndarray  # upper triangular but for 2 × 2 blocks
    leak: np.ndarray  # [a few, function], largest row first
    shift: float  # σ

    @property
    def gain(self) -> float:
        """By how much a residual of the small system can grow in the whole one."""
        return max(float(np.linalg.norm(self.leak[0])), 1.0)


def time_basis(
    time: TimeMatrix,
    profiles: np.ndarray,
    spectrum: tuple[float, float],
    tolerance: float,
    most: int,
    at_once: int,
) -> TimeBasis | None:
    """A basis for the right-hand sides `profiles` and the eigenvalues within `spectrum`.

    It is None if the residual `tolerance` needs over `most` functions, or a projected system is
    singular. Adding several functions `at_once` is quicker, and gives a few more than needed.
    """
    low, high = spectrum
    w, sizes, _ = np.linalg.svd(profiles, full_matrices=False)
    w, sizes = w[:, sizes > 1e-15 * sizes[0]], sizes[sizes > 1e-15 * sizes[0]]
    # A small profile counts for more than its size, as the large ones may drive only stiff modes.
    profiles = w * np.minimum(_BOOST * sizes / sizes[0], 1)
    shift = max(low, 0.0)
    jw = _solved(time, w, np.full(w.shape[1], shift))
    gaps = _sampled_gaps(low - shift, high - shift, float(np.linalg.norm(jw)))
    while True:
        small = w.T @ jw
        outside = jw - w @ small
        systems = np.eye(len(small)) + gaps[:, None, None] * small
        try:
            solutions = np.linalg.solve(systems, (w.T @ profiles)[None]) * gaps[:, None, None]
        except np.linalg.LinAlgError:
            return None
        triangle = _triangle(outside)
        residual_norms = np.linalg.norm(triangle @ solutions, axis=1)  # by eigenvalue and profile
        worst = _peaks(np.linalg.norm(residual_norms, axis=1), tolerance)[:at_once]
        if not len(worst):
            break
        residuals = outside @ solutions[worst, :, residual_norms[worst].argmax(axis=1)].T
        corrections = _solved(time, residuals, shift + gaps[worst])
        time.multiply(
            corrections, images := np.empty_like(corrections), shifts=np.full(len(worst), shift)
        )
        new = _new_directions(w, images)
        if not new.shape[1]:  # round-off allows no better
            break
        if w.shape[1] + new.shape[1] > most:
            return None
        w, jw = (
            np.hstack([w, new]),
            np.hstack([jw, _solved(time, new, np.full(new.shape[1], shift))]),
        )

    form, rotation = linalg.schur(small)
    inverse = np.linalg.inv(form) * (np.triu(np.ones_like(form)) + np.tril(form != 0, -1))
    _, sizes, rows = np.linalg.svd(triangle @ rotation @ inverse, full_matrices=False)
    return TimeBasis(
        functions=jw @ rotation @ inverse,
        projection=(w @ rotation).T,
        matrix=inverse - shift * np.eye(len(form)),
        leak=sizes[:, None] * rows,
        shift=shift,
    )


def _sampled_gaps(low: float, high: float, size_of_j: float) -> np.ndarray:
    """Values of λ − σ. Negative ones are modes that a reaction makes grow."""
    growing = np.linspace(low, min(high, 0), 24 if low < 0 else 0)
    if high <= 0:
        return growing
    least = min(0.01 / size_of_j, high / 2)  # far below 1/‖J‖, a gap makes no difference
    count = math.ceil(_SAMPLES_PER_E_FOLD * math.log(high / least)) + 2
    return np.append(growing, np.geomspace(least, high, count))


def _solved(time: TimeMatrix, b: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    x = np.array(b, order="C")
    time.solve(x, x, False, shifts)
    return x


def _triangle(tall: np.ndarray) -> np.ndarray:
    """R of the QR factorization of `tall`, so that ‖R x‖ = ‖`tall` x‖."""
    return np.asarray(np.linalg.qr(tall, mode="r"))


def _peaks(values: np.ndarray, above: float) -> np.ndarray:
    """The indices of the local maxima that exceed `above`, highest first."""
    padded = np.concatenate([[0], values, [0]])
    places = np.flatnonzero((values > above) & (values >= padded[:-2]) & (values > padded[2:]))
    return places[np.argsort(-values[places])]


def _new_directions(basis: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Orthonormal columns that extend `basis` to hold the `candidates`."""
    rest = candidates / np.maximum(np.linalg.norm(candidates, axis=0), 1e-300)
    for least in (_DEPENDENT, 0.5):  # once is not enough against round-off
        rest = rest - basis @ (basis.T @ rest)
        directions, sizes, _ = np.linalg.svd(rest, full_matrices=False)
        rest = directions[:, sizes > least]
    return rest
