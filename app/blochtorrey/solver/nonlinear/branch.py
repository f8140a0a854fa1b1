"""Whether levels lie on the branch that the levels before them lead to.

A step's equation can have other roots. Newton's method may jump a pole of the reaction. And the L2
formula undershoots where u falls quickly to 0, which some reactions turn into a runaway although
the true solution never changes sign.
"""

import numpy as np

from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.timeline import Instants
from blochtorrey.numerics.root_following import ReactionValues, first_roots, may_hide_a_pole
from blochtorrey.solver.nonlinear.window import NonlinearWindow


class Branch:
    """Follows the branch of one march's solution. Every public method is collective."""

    def __init__(self, equation: Equation) -> None:
        self._equation, self._layout = equation, equation.layout
        self._signs: set[int] | None = None  # that the data allow u to keep
        self._checked = 0  # the levels whose data that takes in

    def is_left_by(self, window: NonlinearWindow, u: np.ndarray) -> bool:
        """Whether `u`, at the first levels of the window or at all, lies on another branch."""
        size, jumps = self._layout.largest(u), False
        runaways = {1: False, -1: False}
        with np.errstate(all="ignore"):
            for chunk in self._layout.level_chunks(len(u)):
                first = window.previous if chunk.start == 0 else u[chunk.start - 1 : chunk.start]
                levels = np.concatenate([first, u[chunk]])
                before, after = window.reaction.before_and_after(chunk, levels)
                zero = window.reaction.at_zero(chunk)
                jumps = jumps or _jumps(window, chunk, before, zero, after, size)
                is_pushed = _is_pushed_from_zero(window, chunk, zero, after, size)
                for sign in runaways:
                    runaways[sign] |= bool((sign * after.u[is_pushed] < 0).any())
        if self._layout.anywhere(jumps):
            return True
        wrong = [sign for sign, runs in runaways.items() if self._layout.anywhere(runs)]
        return bool(wrong) and self.kept_sign(window) in wrong

    def sign_lost_by(self, window: NonlinearWindow, u: np.ndarray) -> int:
        """The sign that the true solution keeps, if the one level `u` runs away from it; else 0."""
        level, size = slice(0, 1), self._layout.largest(u)
        zero, after = window.reaction.at_zero(level), window.reaction.sample(level, u)
        with np.errstate(all="ignore"):
            is_pushed = _is_pushed_from_zero(window, level, zero, after, size)
        if not self._layout.anywhere(is_pushed.any()):
            return 0
        sign = self.kept_sign(window)
        return sign if self._layout.anywhere((is_pushed & (sign * u < 0)).any()) else 0

    def drift(self, window: NonlinearWindow, u: np.ndarray) -> np.ndarray:
        """The equation's right side, which says where the true solution moves from one level."""
        level, space = slice(0, 1), window.system.space
        total = np.array(window.reaction.values(level, u))
        self._equation.add_forcing(window.instants, space.diffusion, total)
        space.add_product(level, -u, total)
        return total

    def kept_sign(self, window: NonlinearWindow) -> int:
        """1 or −1 if, by the maximum principle, u has that sign to the window's end; else 0."""
        if self._signs is None:
            self._signs = self._signs_of(self._equation.initial())
        levels = window.steps.sampled[: window.levels.stop]
        first = max(self._checked, 1)
        for chunk in self._layout.level_chunks(len(levels) - first):
            if self._signs:
                self._signs &= self._signs_of(self._supply_at_zero(levels[first:][chunk]))
        self._checked = max(self._checked, len(levels))
        return max(self._signs, default=0)

    def _supply_at_zero(self, instants: Instants) -> np.ndarray:
        equation, zero = self._equation, np.zeros((len(instants), *self._layout.shape))
        supply = np.nan_to_num(equation.reaction(instants).values(slice(None), zero))
        equation.add_forcing(instants, equation.diffusion(instants), supply)
        return supply

    def _signs_of(self, values: np.ndarray) -> set[int]:
        noise = 1e-14 * self._layout.largest(values)
        return {s for s in (1, -1) if not self._layout.anywhere((s * values < -noise).any())}


def _jumps(
    window: NonlinearWindow,
    chunk: slice,
    before: ReactionValues,
    zero: ReactionValues,
    after: ReactionValues,
    size: float,
) -> bool:
    """Whether some point, followed from its value a level before, ends at another root."""
    is_doubtful = may_hide_a_pole(before, after)
    if (crosses := before.u * after.u < 0).any():
        a, middle, b = (sample.at(crosses) for sample in (before, zero, after))
        is_doubtful[crosses] |= may_hide_a_pole(a, middle) | may_hide_a_pole(middle, b)
    doubtful = np.flatnonzero(is_doubtful & np.isfinite(before.value))
    if not len(doubtful):
        return False
    weights, start, end, value = (
        part.ravel()[doubtful]
        for part in (window.own_weights(chunk), before.u, after.u, after.value)
    )
    sampler = window.reaction.sampler(chunk, doubtful)
    roots = first_roots(sampler, weights, weights * end - value, start, size, 0)
    return bool(np.isnan(value).any() or (np.abs(roots.u - end) > 1e-9 * size).any())


def _is_pushed_from_zero(
    window: NonlinearWindow, chunk: slice, zero: ReactionValues, at: ReactionValues, size: float
) -> np.ndarray:
    """Where the reaction drives u from 0 faster than its slope at 0 accounts for, and is too steep
    for the time step: here, or on the other side of 0, whence u has undershot."""
    rate, step_rate = (at.value - zero.value) / at.u, window.time_diagonal(chunk)
    excess = np.where(np.abs(at.u) > 1e-9 * size, rate - 2 * np.maximum(zero.slope, 0), 0.0)
    if not (excess > 0).any():
        return excess > 0
    is_steep = excess > 0.1 * step_rate
    for share in np.geomspace(1e-6, 1, 25):
        mirrored = -np.sign(at.u) * share * max(size, window.initial_size)
        is_steep |= (
            zero.value - window.reaction.values(chunk, mirrored)
        ) / mirrored > step_rate / 4
    return (excess > 0) & is_steep
