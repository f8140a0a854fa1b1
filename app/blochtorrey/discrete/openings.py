"""What the walls leave open of the exchanges along one axis, whatever κ is."""

from dataclasses import dataclass

import numpy as np

from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.lines import Lines
from blochtorrey.numerics import riesz
from blochtorrey.runtime.petsc import shared_errors


@dataclass(frozen=True)
class Opening:
    """Arrays broadcast to this rank's box."""

    reach: np.ndarray  # each point's share in the jumps from it and to it
    has_next: np.ndarray  # whether the axis goes on after a point
    apertures: np.ndarray  # the open share of the face between a point and the next
    nearest_weight: float  # of the exchange between neighbours on the whole line
    is_cut: bool  # whether apertures say more than `reach` does
    face_weights: tuple[np.ndarray, np.ndarray]  # as the operator's, for the open part of a face
    loss: np.ndarray  # the rate of the jumps that end on a given value
    wall_terms: np.ndarray  # the part of that which comes from the wall's distance


def opening(grid: Grid, lines: Lines, number: int) -> Opening:
    """Collective."""
    layout, cells, axis = grid.layout, grid.cells, grid.axes[number]
    operator, is_cut = axis.operator, cells is not None and cells.reflects
    volumes = grid.volumes
    counted = (volumes > 0).astype(float)
    has_next = 1 - grid.beside_face(number, 1) * (not operator.wraps)
    apertures = has_next * counted * layout.rolled(number, counted, -1)
    wall_terms = np.zeros(())
    with shared_errors(layout.comm):
        low, high = (
            grid.on_axis(number, operator.face_weights(side))
            * (np.minimum(grid.open_face(number, side), volumes) if face.has_value else 0.0)
            for side, face in enumerate(axis.faces)
        )
        if cells is not None and is_cut:
            apertures *= cells.apertures(number)
        elif cells is not None:
            wall_terms = cells.wall_terms(number)
    reach, loss = volumes, -(low + high)
    if is_cut and operator.beta < 2:
        # Along a wall, a line of cut cells exchanges as a whole line does.
        widest = np.empty((1, *layout.shape))
        layout.along(number, _spread_largest, volumes[None], widest)
        reach = volumes / np.sqrt(np.where(widest[0] > 0, widest[0], 1))
    elif cells is not None and not is_cut:
        loss = counted * lines.product(number, counted[None])[0] + wall_terms
    nearest = -float(riesz.weights(operator.beta, 2)[1])
    return Opening(reach, has_next, apertures, nearest, is_cut, (low, high), loss, wall_terms)


def _spread_largest(lines: np.ndarray, out: np.ndarray) -> None:
    out[...] = lines.max(axis=1, keepdims=True)
