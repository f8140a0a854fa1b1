"""The times in which a reaction changes u, and whether u starts in an unstable state.

Ahead of a front that invades an unstable state, u may be 1e-26 and still matter. A transform leaves
1e-16 there, which then grows like the front itself. So the solver must know of such a state.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.reaction import FieldReaction, Reaction
from blochtorrey.discrete.timeline import Instants
from blochtorrey.model.fields import Field
from blochtorrey.runtime.petsc import MPI

_CHORD = 0.01  # of the largest |u|
_GAIN = 1e5  # of noise over a run, from which on it would show


@dataclass(frozen=True)
class Growth:
    """Times |∂r/∂u|^(−1/α) for the initial state. Each is infinite where it doesn't apply."""

    reaction_time: float = math.inf  # of the steepest slope, whatever its sign
    growth_time: float = math.inf  # of the steepest rising one
    unstable_time: float = math.inf  # the same where u rests at first, if noise would show there
    rests_at_zero: bool = False  # whether that unstable state is 0, which leaves no round-off


def quickest(growths: Sequence[Growth]) -> Growth:
    """That of a domain whose compartments have those `growths`."""
    unstable = [each for each in growths if each.unstable_time < math.inf]
    return Growth(
        min(each.reaction_time for each in growths),
        min(each.growth_time for each in growths),
        min(each.unstable_time for each in growths),
        bool(unstable) and all(each.rests_at_zero for each in unstable),
    )


def growth_of(
    grid: Grid,
    field: Field,
    initial: np.ndarray,
    source: Callable[[Instants], np.ndarray],
    alpha: float,
) -> Growth:
    """That of the reaction `field`, judged at the first, middle and last levels. Collective.

    `source` gives the source term, with the equation's scale.
    """
    layout, levels = grid.layout, grid.mesh.timeline.main.sampled
    size, t_final, offset = layout.largest(initial), float(levels.times[-1]), 0.0
    steepest, rising, at_rest = np.zeros(3), np.zeros(3), np.zeros(3)
    numbers = (1, len(levels) // 2, len(levels) - 1) if field.varies_in_time else (1,)
    for i, number in enumerate(numbers):
        reaction = FieldReaction(grid, field, levels[number : number + 1])
        slopes = reaction.slopes(slice(None), initial)
        slopes = np.where(np.isfinite(slopes), slopes, 0.0)
        steepest[i], rising[i] = np.abs(slopes).max(initial=0), slopes.max(initial=0)
        # With a linear reaction u grows as fast as its noise does.
        if not field.is_affine and layout.anywhere(rising[i] > 0):
            drift = reaction.values(slice(None), initial) + source(reaction.instants)
            rests = np.abs(drift) <= slopes * (size / _GAIN)
            rests = _interior(grid, rests)
            at_rest[i] = np.fmin(slopes, _secants(reaction, initial, size))[rests].max(initial=0)
            offset = max(offset, layout.largest(initial[rests & (slopes > 0)]))
    rates = layout.reduce([steepest.max(), rising.max(), at_rest.max()], MPI.MAX) / grid.mesh.scale
    with np.errstate(all="ignore"):
        reaction_time, growth_time, unstable_time = (rates ** (-1 / alpha)).tolist()
    if t_final <= math.log(_GAIN) * unstable_time:
        return Growth(reaction_time, growth_time)
    return Growth(reaction_time, growth_time, unstable_time, offset <= 2 * size / _GAIN)


def _secants(reaction: Reaction, u: np.ndarray, size: float) -> np.ndarray:
    """The steeper chord from `u` to either side. A root's slope at 0 says nothing of its fronts."""
    step = _CHORD * size
    below, here, above = (reaction.values(slice(None), u + move) for move in (-step, 0, step))
    with np.errstate(all="ignore"):
        return np.asarray(np.fmax(above - here, here - below) / step)


def _interior(grid: Grid, among: np.ndarray) -> np.ndarray:
    """The points of a set that have a box of it around them, as those of a nodal line have not."""
    inner = among.astype(float)
    for axis in range(len(grid.axes)):
        for step in (1, 1, -1, -1):
            inner = inner * grid.layout.rolled(axis, inner, step)
    return inner > 0
