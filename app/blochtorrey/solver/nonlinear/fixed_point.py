"""Fixed-point sweeps that improve a guess, where the modes of M̃ give its exact inverse.

With s for a constant slope at each level, a sweep solves (M̃ − s) w = rhs + r(v) − s v for the
iterate w after v. The residual at w is then the change in r − s w, so a sweep takes no product
with M̃, and costs half of a Krylov iteration.
"""

from collections.abc import Sequence

import numpy as np

from blochtorrey.discrete.shift import WindowShift
from blochtorrey.runtime.petsc import MPI, logged
from blochtorrey.solver.nonlinear.window import NonlinearWindow

_SLOWEST = 0.5  # the share of the residual that a sweep may leave; Newton's method does better


def swept(
    window: NonlinearWindow, w: np.ndarray, bases: Sequence[str], enough: float
) -> np.ndarray:
    """The guess `w` after sweeps, until its residual is `enough` or falls slowly. Collective."""
    system, layout, last = window.system, window.layout, slice(len(w) - 1, None)
    slopes = window.reaction.slopes(last, w[last] + window.offset)
    highest, minus_lowest = layout.reduce(
        [slopes.max(initial=-np.inf), -slopes.min(initial=np.inf)], MPI.MAX
    )
    slope = min((highest - minus_lowest) / 2, system.time.matrix.diagonal.min() / 2)
    shift = WindowShift(system.space.modes(bases), system.time.matrix, -slope)

    def load_at(v: np.ndarray) -> np.ndarray:
        load = v * -slope
        for chunk in system.chunks():
            load[chunk] += window.reaction.values(chunk, v[chunk] + window.offset)
        return load

    with logged("BTNewtonStart"), np.errstate(all="ignore"):
        load, residual = load_at(w), np.inf
        while residual > enough:
            shift.transform(new := window.rhs + load, to_modes=True)
            shift.solve_modes(new, new, 1.0, transpose=False)
            shift.transform(new, to_modes=False)
            before, load = load, load_at(new)
            before -= load
            if not (size := layout.norm(before)) < _SLOWEST * residual:
                break
            w, residual = new, size
    return w
