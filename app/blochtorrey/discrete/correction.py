"""From the scheme's unknowns to results, where an axis knows the scheme's error near its faces."""

import numpy as np

from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.steps import Instants
from blochtorrey.runtime.petsc import shared_errors


class Correction:
    """Does nothing on the paper's points. Every method is collective."""

    def __init__(self, equation: Equation, alpha: float) -> None:
        self._equation, self._alpha = equation, alpha
        grid = equation.grid
        self._faces = {
            (number, side): grid.on_axis(number, excess)
            for number, axis in enumerate(grid.axes)
            for side in (0, 1)
            if (excess := axis.correction(side)) is not None
        }
        self._rates: list[np.ndarray] = []
        if self._faces:
            factors = equation.diffusion(equation.timeline.main.levels[-1:]).kappa.factors
            self._rates = [factor / equation.scale for factor in factors]  # κ/h^β

    @property
    def is_active(self) -> bool:
        return bool(self._faces)

    def of_levels(self, numbers: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self.applied(self._equation.timeline.main.sampled[numbers], values)

    def applied(self, instants: Instants, values: np.ndarray) -> np.ndarray:
        """The results at `instants`, from this rank's unknowns, which are left as they are."""
        if not self._faces:
            return values
        equation, grid, layout = self._equation, self._equation.grid, self._equation.layout
        results = values.copy()
        with shared_errors(layout.comm):
            for chunk in layout.level_chunks(len(values)):
                at, u = instants[chunk], results[chunk]
                for (axis, side), excess in self._faces.items():
                    # Until diffusion has crossed a cell, there is no boundary layer to correct.
                    reach = self._rates[axis] * layout.per_level(at.times**self._alpha)
                    face, on_face = equation.data.boundary.get((axis, side)), np.zeros(())
                    if face is not None:
                        on_face = face.evaluate(grid.patch(at, grid.face(axis, side)))
                        on_face = np.where(reach > 0, on_face, 0.0)  # it may be singular at t = 0
                    u += (1 - 1 / (1 + np.minimum(reach, 1e8) ** 2)) * excess * (u - on_face)
        return results
