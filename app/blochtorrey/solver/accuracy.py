"""How good a solution is: its errors where the exact one is known, and its smoothness at t = 0."""

import math

import numpy as np

from blochtorrey.discrete.reaction import Reaction
from blochtorrey.discrete.right_hand_side import boundary_terms
from blochtorrey.discrete.system import System
from blochtorrey.errors import InputError
from blochtorrey.numerics.chunks import Scratch
from blochtorrey.runtime.petsc import MPI, shared_errors
from blochtorrey.solver.solution import Levels

GRADED_ADVICE = (
    "the solution is not smooth at t = 0, so its early levels are inaccurate; "
    'time_mesh = "graded" (-time_mesh graded) restores the order'
)


def level_errors(levels: Levels) -> tuple[np.ndarray, np.ndarray] | None:
    """The paper's maximum and discrete L2 norms of the error at levels 1 … nt."""
    grid, exact = levels.grid, levels.grid.terms.exact
    if exact is None:
        return None
    layout, numbers, scratch = grid.layout, np.arange(1, grid.sizes.nt + 1), Scratch()
    largest, squares = np.zeros((2, len(numbers)))
    with shared_errors(grid.comm), np.errstate(all="ignore"):
        for chunk in layout.level_chunks(len(numbers)):
            u = levels.local(numbers[chunk])
            error = scratch("error", (len(u), layout.size))
            np.subtract(
                u, exact.sample(grid.patch(grid.main, numbers[chunk])), error.reshape(u.shape)
            )
            squares[chunk] = np.einsum("ij,ij->i", error, error)
            largest[chunk] = np.abs(error, out=error).max(axis=1, initial=0)
    cell = math.prod(grid.spacing)
    return layout.reduce(largest, MPI.MAX), np.sqrt(cell * layout.reduce(squares))


def final_error(levels: Levels) -> np.ndarray | None:
    """Collective: on rank 0, computed minus exact at the last level's interior points."""
    grid, last = levels.grid, np.array([levels.grid.sizes.nt])
    if grid.terms.exact is None:
        return None
    with shared_errors(grid.comm):
        error = levels.local(last) - grid.terms.exact.sample(grid.patch(grid.main, last))
    whole = np.empty((1, *grid.layout.points)) if grid.comm.rank == 0 else None
    grid.layout.collect(error, whole, everywhere=False)
    return None if whole is None else whole[0]


def is_rough_at_start(levels: Levels) -> bool:
    """For α < 1 a solution is smooth at t = 0 only if the equation's right side vanishes there."""
    grid, layout = levels.grid, levels.grid.layout
    if grid.problem.alpha == 1:
        return False
    first = levels.local(np.arange(min(grid.sizes.nt, 4) + 1))
    size = layout.norm(first)
    if len(first) == 5:
        kink, next_kink = (layout.norm(level) for level in np.diff(first, 3, axis=0))
        if kink > 3 * next_kink and kink > 0.01 * size:
            return True
    try:
        terms = _terms_at_start(levels, first[:1])
    except InputError:  # the data themselves are singular at t = 0
        return True
    imbalance = layout.norm(sum(terms, np.zeros_like(terms[0])))
    change = imbalance / grid.scale * grid.problem.t_final**grid.problem.alpha
    return imbalance > 0.25 * sum(layout.norm(term) for term in terms) and change > 1e-4 * size


def _terms_at_start(levels: Levels, initial: np.ndarray) -> list[np.ndarray]:
    grid, now = levels.grid, slice(0, 1)
    system = System(grid, grid.main, range(1))
    diffusion, source = np.zeros((2, *initial.shape))
    system.add_space_product(now, -initial, diffusion)
    with shared_errors(grid.comm):
        diffusion += boundary_terms(system, now)
        if grid.terms.source is not None:
            source += grid.scale * grid.terms.source.sample(system.patch(now))
    if grid.terms.reaction is None:
        return [diffusion, source]
    return [diffusion, source, np.array(Reaction(system, None).values(now, initial))]
