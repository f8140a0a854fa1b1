"""The level solver of the conservative form in a box.

A flux is a gradient times κ, so a gradient is a flux over κ. Where diffusion dominates, the inverse
of K is therefore nearly the operator with 1/κ between two inverses of the constant one, even at a
jump. Where the time term dominates, the formula below is exact too.
"""

import numpy as np

from blochtorrey.discrete.medium import Medium
from blochtorrey.discrete.shift import Shift
from blochtorrey.discrete.system import System
from blochtorrey.discrete.terms.diffusion import Diffusion
from blochtorrey.shells.level.solver import LevelSettings, LevelSolver


class Reciprocal(LevelSolver):
    """P⁻¹ + P⁻¹ (K′ − K̄) P⁻¹, where P is A + K̄, and K′ is diffusion with κ̄²/κ for κ."""

    description = "fast transforms of the box, corrected for a conservative kappa"

    def __init__(self, system: System, settings: LevelSettings) -> None:
        super().__init__(system, settings)
        diffusion, kappa = self.space.diffusion, self.space.kappa
        self._reciprocal = diffusion.with_kappa(kappa.reciprocal())
        self._mean = Diffusion(diffusion.lines, kappa.of_means())

    @classmethod
    def suits(cls, medium: Medium) -> bool:
        """In a region, P⁻¹ is too far off near the wall to be taken twice."""
        return medium.has_exchanges and not medium.has_wall

    def solve(self, shift: Shift, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        def in_box(values: np.ndarray) -> None:
            shift.transform(values, to_modes=True)
            shift.solve_modes(values, values, 1.0, transpose)
            shift.transform(values, to_modes=False)

        out[...], defect = x, np.zeros_like(x)
        in_box(out)
        self._mean.add_product(shift.levels, out, defect)
        np.negative(defect, out=defect)
        self._reciprocal.add_product(shift.levels, out, defect)
        in_box(defect)
        out += defect
