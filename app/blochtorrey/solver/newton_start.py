"""A first guess for Newton's method, by a rough march through time.

Linearised about the initial state, an unstable reaction grows exponentially over the whole
interval, and Newton's method is lost. A march follows the saturation, and needs only transforms.
"""

import numpy as np

from blochtorrey.discrete.diffusivity import at_levels
from blochtorrey.discrete.modes import Modes
from blochtorrey.discrete.reaction import Reaction
from blochtorrey.discrete.system import System
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.petsc import MPI, logged

_MAX_SWEEPS = 30
_ACCURACY = 0.003  # of the change over one step


def first_guess(
    system: System, reaction: Reaction, rhs: np.ndarray, previous: np.ndarray, clock: Clock
) -> np.ndarray:
    guess = rhs.copy()
    modes = Modes(system, ("sine",) * len(system.layout.shape))
    with logged("BTNewtonStart"), np.errstate(all="ignore"):
        for j in system.time.march(system.by_level(guess)):
            level = slice(j, j + 1)
            guess[level] = _rough_step(system, modes, reaction, level, guess[level], previous)
            previous = guess[level]
            reaction.check_growth(level, previous)
            clock.check()
    return guess


def _rough_step(
    system: System,
    modes: Modes,
    reaction: Reaction,
    level: slice,
    rhs: np.ndarray,
    previous: np.ndarray,
) -> np.ndarray:
    """Defect correction with the τ matrix, damped by the reaction's steepest slope."""
    layout, diagonal = system.layout, system.time.diagonal[level.start]
    row_scale = system.diffusivity.row_scale
    scale = 1.0 if row_scale is None else at_levels(row_scale, level)
    w, last = previous.copy(), np.zeros_like(previous)
    for _ in range(_MAX_SWEEPS):
        defect = diagonal * w - rhs - reaction.values(level, w)
        system.add_space_product(level, w, defect)
        stiffness = (scale * (diagonal + np.abs(reaction.slopes(level, w)))).max(initial=0)
        defect *= scale
        modes.transform(defect, to_modes=True)
        defect /= modes.eigenvalues + layout.reduce(stiffness, MPI.MAX)
        modes.transform(defect, to_modes=False)
        size = layout.norm(defect)
        if not np.isfinite(size):
            # The last correction left the reaction's domain, as u < 0 does for sqrt(u).
            last /= 2
            w += last
            continue
        w -= defect
        last = defect
        if size <= _ACCURACY * layout.norm(w - previous):
            break
    return w
