"""Free diffusion along the axes that an extruded problem lacks."""

import numpy as np

from blochtorrey.discrete.space_operator import SpaceOperator
from blochtorrey.runtime.petsc import MPI


class Extrusion:
    """It adds κ Σ |q_a|^β over those axes to K, with the first axis's κ and β. Collective.

    That κ is `least` plus an `excess` in each cell. Both are 0 unless the problem `is_extruded`.
    """

    def __init__(self, space: SpaceOperator, is_extruded: bool) -> None:
        grid, active = space.grid, space.grid.geometry.active
        self._dimension, self.beta = len(grid.axes), grid.axes[0].beta
        self.kappa = is_extruded * active * space.kappa.factors[0][0] / grid.mesh.axis_scales[0]
        self.least = float(grid.layout.reduce(self.kappa.min(initial=1e300, where=active), MPI.MIN))
        self.excess = np.where(active, self.kappa - self.least, 0.0)
        self.varies = grid.layout.largest(self.excess) > 1e-13 * self.least

    def powers(self, q: np.ndarray) -> np.ndarray:
        """Σ |q_a|^β, for `q` […, 3] less its value at the echo."""
        return np.asarray((np.abs(q[..., self._dimension :]) ** self.beta).sum(axis=-1))
