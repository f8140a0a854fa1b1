"""Right-hand sides: the source, the boundary values, and the levels already known."""

import numpy as np

from blochtorrey.discrete.diffusivity import at_levels
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.system import System
from blochtorrey.numerics import riesz
from blochtorrey.runtime.petsc import logged, shared_errors


def initial_level(grid: Grid) -> np.ndarray:
    level = np.empty((1, *grid.layout.shape))
    with shared_errors(grid.comm):
        level[...] = grid.terms.initial.sample(grid.patch(grid.main, slice(1)))
    return level


def right_hand_side(
    system: System, known: np.ndarray | None, offset: np.ndarray | None = None
) -> np.ndarray:
    """The right-hand side for the unknown u − `offset` (one level), after the levels `known`."""
    grid, layout, source = system.grid, system.layout, system.grid.terms.source
    known = np.zeros((0, *layout.shape)) if known is None else known
    known = (known if offset is None else known - offset).reshape(len(known), layout.size)
    weights = -system.steps.weights.block(np.array(system.levels), np.arange(len(known)))
    rhs = np.empty(system.shape)
    with logged("BTRightHandSide"), shared_errors(grid.comm):
        for chunk in system.chunks():
            np.dot(weights[chunk], known, out=system.by_level(rhs)[chunk])
            if source is not None and source.constant != 0:
                values = source.sample(system.patch(chunk))
                rhs[chunk] += np.multiply(values, grid.scale, system.scratch("term", values.shape))
            if grid.terms.boundary:
                rhs[chunk] += boundary_terms(system, chunk)
    if offset is not None:
        system.add_space_product(slice(None), -offset, rhs)
    return rhs


def boundary_terms(system: System, chunk: slice) -> np.ndarray:
    grid, patch = system.grid, system.patch(chunk)
    total = np.zeros(patch.shape)
    for (axis, side), face in grid.terms.boundary.items():
        # The value holds on the face and everywhere beyond it, so all the far weights act on it.
        tails = riesz.tail_sums(grid.terms.beta[axis], grid.sizes.nx[axis])
        levels = np.array(system.levels[chunk])
        values = face.sample(grid.patch(system.steps, levels, grid.face(axis, side, patch.box)))
        factor = at_levels(system.diffusivity.factors[axis], chunk)
        total -= factor * grid.on_axis(axis, tails[::-1] if side else tails) * values
    return total
