"""The boundary layers of the Riesz derivative, to which `space_mesh = "fitted"` fits the points.

For β < 2, a solution goes as (distance)^(β/2) near a Dirichlet face, and the paper's points give
only order β/2. But G's own boundary layer is known: Γ(j + β/2)/Γ(j), which is (j − s)^(β/2) to
second order, with s = (2 − β)/4. So the points are put at (j − s)h from the face, and results are
multiplied by the ratio of the two. G itself stays as it is.
"""

import math

import numpy as np
from scipy import special

from blochtorrey.discrete.axes.operator import Operator


def layer_shift(beta: float) -> float:
    """s, the share of a step by which fitted points lie nearer to a Dirichlet face."""
    return (2 - beta) / 4


def layer_correction(operator: Operator, side: int) -> np.ndarray | None:
    """The share of u, less its value on a Dirichlet face, that results add at each unknown.

    `side` is 0 for the low face and 1 for the high one. At β = 2 there is no layer, and it is None.
    """
    if operator.beta == 2:
        return None
    j, half = np.arange(1.0, operator.size + 1), operator.beta / 2
    excess = (j - layer_shift(operator.beta)) ** half / special.poch(j, half) - 1
    return excess[::-1] if side else excess


def wall_correction(beta: float, steps: np.ndarray) -> np.ndarray:
    """The share of u, less the wall's value, that results add at so many `steps` from a wall."""
    return steps ** (beta / 2) / (steps + layer_shift(beta)) / math.gamma(1 + beta / 2) - 1


def flux_correction(operator: Operator, side: int) -> np.ndarray | None:
    """What a face's flux q adds to the result at each unknown, in units of q h^(β−1)/κ.

    With its image, the flux is a point source, near which u falls as (distance)^(β−1). G's own
    response on the whole line is known too, and this is the difference.
    """
    beta = operator.beta
    if beta == 2:
        return None
    j = np.arange(float(operator.size))
    exact = (j + 0.5) ** (beta - 1) / (math.gamma(beta) * -math.cos(math.pi * beta / 2))
    excess = _fall_on_grid(beta, j) - exact
    return excess[::-1] if side else excess


def flux_resistance(beta: float) -> float:
    """By how much u on a face exceeds the unknown beside it, in units of q h^(β−1)/κ."""
    return float(_fall_on_grid(beta, np.zeros(())))


def _fall_on_grid(beta: float, j: np.ndarray) -> np.ndarray:
    """That of G's response to a unit flux, from the face to the `j`th unknown."""
    half = beta / 2
    both = special.poch(j + 1 - half, beta - 1) + special.poch(j + 2 - half, beta - 1)
    return np.asarray(both / (2 * math.gamma(beta) * -math.cos(math.pi * half)))
