"""A warning about a large jump in a conservative κ, on a grid too coarse for its low side.

A cell that holds both materials has one value and one capacity. That does little harm only once
diffusion on the low side has crossed a few cells.
"""

import math

import numpy as np

from blochtorrey.discrete.equation import Equation
from blochtorrey.runtime.petsc import MPI

_STEEP = 200  # κ's ratio between neighbours
_CELLS = 2  # in the depth that diffusion reaches on the low side


def about_steep_jumps(equation: Equation, alpha: float) -> list[str]:
    """A warning if κ has such a jump, with the nx that would do. Collective."""
    grid, layout, data = equation.grid, equation.layout, equation.data
    if not (data.is_conservative and data.kappa_varies):
        return []
    last = equation.timeline.main.levels[-1:]
    steepest = needed = 0.0
    for axis, factor in enumerate(equation.space(last).kappa.factors):
        here = np.where(grid.geometry.volumes > 0, factor / equation.scale, np.nan)  # κ/h^β
        there = layout.rolled(axis, here, -1)
        low, ratios = np.minimum(here, there), np.maximum(here / there, there / here)
        is_steep = (ratios > _STEEP) & (grid.beside_face(axis, 1) == 0)
        ratio = layout.largest(ratios[is_steep])
        rate = float(layout.reduce(low[is_steep].min(initial=np.inf), MPI.MIN))
        nx, beta = grid.mesh.sizes.nx[axis], grid.axes[axis].beta
        depth = (rate * last.times[0] ** alpha) ** (1 / beta)  # in cells
        if depth < _CELLS:
            steepest, needed = max(steepest, ratio), max(needed, nx * _CELLS / depth)
    if not needed:
        return []
    return [
        f"kappa jumps by a factor of {steepest:.2g}, and the grid is too coarse for its low side, "
        f"so u may be far off beside that jump; use nx = {4 * math.ceil(needed / 4)} or more"
    ]
