"""A region's wall as seen from the cells that take its flux."""

import numpy as np

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.discrete.boundary.contact import contact_of, cusp_lengths
from blochtorrey.discrete.terms.diffusion import Diffusion
from blochtorrey.model.partition import OUTSIDE

_NEAREST = 1e-4  # in steps; a nearer wall would give a row that dwarfs the others


class WallCells:
    """Those of `diffusion`'s grid, each with one value of u on the wall. Making it is collective.

    Attributes:
        areas: [x, y, z], the area whose flux each cell takes, over the volume of a whole cell.
        index: Of the cells that have any. The other arrays have one entry for each of them.
        lengths: From the cell's unknown to the wall, which over κ is the resistance.
        squares: [axis], those of the wall's normal.
        places: The point of the wall that is nearest to the cell's centre, by its axes' names.
    """

    def __init__(self, diffusion: Diffusion) -> None:
        grid, contact = diffusion.grid, contact_of(diffusion)
        shares = contact.weights * contact.areas * (contact.beyond == OUTSIDE)
        self.areas = np.maximum(contact.summed(shares, [1.0])[0], 0)
        self.index, count = np.nonzero(self.areas), len(grid.axes)
        moments = [contact.distances + contact.depths, *contact.squares]
        moments += [contact.distances * normal for normal in contact.normals]
        sums = contact.summed(np.abs(shares), [1.0, *moments])[(slice(None), *self.index)]
        length, self.squares, feet = np.split(sums[1:] / sums[0], [1, 1 + count])
        least = _NEAREST * min(axis.spacing for axis in grid.axes)
        self.lengths = np.maximum(length[0], least) + cusp_lengths(grid, self.squares)
        self.places = {
            name: np.clip(nodes[1 + part.start + i] + foot, nodes[0], nodes[-1])
            for name, nodes, part, i, foot in zip(
                AXIS_NAMES, grid.nodes, grid.layout.box, self.index, feet, strict=False
            )
        }

    def spread(self, values: np.ndarray) -> np.ndarray:
        """`values` [t, cell] on the whole box, with 0 elsewhere."""
        out = np.zeros((len(values), *self.areas.shape))
        out[(slice(None), *self.index)] = values
        return out

    def picked(self, values: np.ndarray) -> np.ndarray:
        """`values`, which broadcast to [t, x, y, z], at the cells."""
        return np.broadcast_to(values, (len(values), *self.areas.shape))[(slice(None), *self.index)]
