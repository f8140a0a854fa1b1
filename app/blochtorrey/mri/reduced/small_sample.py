"""A sample's equation, projected onto a few functions of space."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from blochtorrey.mri.equation.sample import Sample
from blochtorrey.mri.reduced.gradient_terms import GradientTerms


@dataclass(frozen=True)
class SmallSample:
    """Matrices on orthonormal functions, in SI units. They are the same on every rank.

    Attributes:
        diffusion: K.
        relaxation: 1/T₂, less the sample's least rate.
        matrices: [j, function, function], the B_j of the gradient's `terms`.
        start: The function 1.
        readouts: [part, function], the whole signal and each compartment's share.
    """

    sample: Sample
    terms: GradientTerms
    diffusion: np.ndarray
    relaxation: np.ndarray
    matrices: np.ndarray
    start: np.ndarray
    readouts: np.ndarray
    speed: float = 1.0  # by which κ has been multiplied

    def __len__(self) -> int:
        return len(self.start)

    def quicker(self, speed: float) -> "SmallSample":
        """The same with κ times `speed`."""
        if speed == 1:
            return self
        factors = np.where(np.arange(len(self.matrices)) < len(self.terms.closed), 1, speed)
        matrices = factors[:, None, None] * self.matrices
        return replace(self, diffusion=speed * self.diffusion, matrices=matrices, speed=speed)

    @cached_property
    def diffusion_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors of K."""
        return _modes(self.diffusion)

    @cached_property
    def decay_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of K and the relaxation together."""
        return _modes(self.diffusion + self.relaxation)


def _modes(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    # Between closed walls the least is 0, and must not be round-off.
    return np.where(np.abs(values) > 1e-14 * values[-1], values, 0.0), vectors
