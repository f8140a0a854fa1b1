"""The small system in time that is left once space is projected onto a basis, and its residual.

A residual ρ(t) f(x) leaves the error g(L) f at a step, where g(λ) is that step's value of
(A + λ)⁻¹ρ. So the error is at most about the largest |(σ + λ) g(λ)| times (σ + L)⁻¹ f, for any
shift σ. One solve thus gives both a bound on the error, and the function that lessens it most.
"""

import numpy as np

from blochtorrey.numerics.chunks import spans
from blochtorrey.solver.low_rank.all_steps import AllSteps

_SAMPLES = 14  # of the eigenvalue λ
_AT_ONCE = 2**20  # steps times columns


def project(
    steps: AllSteps,
    profiles: np.ndarray,
    data: np.ndarray,
    functions: np.ndarray,
    images: np.ndarray,
    is_symmetric: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of the `functions` at each step, and the residual there.

    The right-hand side is `profiles` @ `data`. The rows of `data`, of the `functions`, of their
    `images` under L and of the residual are coordinates in one span.
    """
    rates, shares = images @ functions.T, data @ functions.T
    if is_symmetric:
        values, vectors = np.linalg.eigh((rates + rates.T) / 2)
        rates = vectors * values @ vectors.T  # so that the residual shows their round-off
        coefficients = steps.solve(profiles @ (shares @ vectors), values) @ vectors.T
    else:
        coefficients = steps.solve(profiles @ shares, rates)
    outside = data - shares @ functions
    # What is left of a field in the basis is round-off, which a large profile would magnify.
    outside[np.linalg.norm(outside, axis=1) < 1e-14 * np.linalg.norm(data, axis=1)] = 0
    return coefficients, profiles @ outside - coefficients @ (images - rates @ functions)


def felt_residual(
    steps: AllSteps,
    residual: np.ndarray,
    wanted: np.ndarray,
    sizes: np.ndarray,
    shift: float,
    spectrum: tuple[float, float],
) -> np.ndarray:
    """The field f for which (`shift` + L)⁻¹ f bounds the error at the `wanted` steps.

    The error is relative to the `sizes` of u there, and L has its eigenvalues in the `spectrum`.
    """
    if not residual.size:
        return np.zeros(0)
    low, high = spectrum
    angles = np.linspace(0, np.pi / 2, _SAMPLES)
    eigenvalues = np.unique(np.minimum(low + (shift + low) * np.tan(angles) ** 2, high))
    count, felt = residual.shape[1], []
    for part in spans(len(eigenvalues), _AT_ONCE // residual.size):
        some = eigenvalues[part]
        errors = steps.solve(np.tile(residual, len(some)), np.repeat(some, count))[wanted]
        scaled = errors.reshape(len(wanted), -1, count) * (shift + some)[:, None]
        felt.append((scaled / sizes[:, None, None]).reshape(-1, count))
    # Fields in different directions are added up, so that one solve serves them all.
    _, _, directions = np.linalg.svd(np.linalg.qr(rows := np.vstack(felt), mode="r"), False)
    return np.asarray(np.abs(rows @ directions.T).max(axis=0) @ directions)
