"""Following a reaction r(u) from one value of u to another without leaving its branch.

An implicit step solves c·u − r(u) = target at each point. That can have roots beyond a pole of r,
which no solution reaches, and none at all where r ends, as sqrt(u) does at 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_MOST_STEPS = 400
_RESOLUTION, _FARTHEST = 1e-15, 1e9  # of the size of u


class ReactionValues(NamedTuple):
    """u, r(u) and r'(u) at some points."""

    u: np.ndarray
    value: np.ndarray
    slope: np.ndarray

    def at(self, where: slice | np.ndarray) -> "ReactionValues":
        return ReactionValues(self.u[where], self.value[where], self.slope[where])


# Evaluates the reaction, given some points' indices and their u.
ReactionAt = Callable[[np.ndarray, np.ndarray], ReactionValues]


class Roots(NamedTuple):
    """The root u at each point, and r'(u) there, which is −∞ at a jump of r."""

    u: np.ndarray
    slope: np.ndarray
    is_held: np.ndarray  # the branch ends at u, short of a root


def may_hide_a_pole(a: ReactionValues, b: ReactionValues) -> np.ndarray:
    """Whether r may have a pole between `a` and `b`, or is undefined at `b`.

    A pole is suspected where r's change opposes a slope at either end, and no parabola fits them.
    """
    step, change = b.u - a.u, b.value - a.value
    first, second = a.slope * step, b.slope * step
    turns = (first * change < 0) | (second * change < 0)
    first, second, change = first[turns], second[turns], change[turns]
    noise = 1e-13 * (np.abs(a.value[turns]) + np.abs(b.value[turns]))
    is_odd = np.abs(2 * change - first - second) > 0.5 * (np.abs(first) + np.abs(second)) + noise
    may_hide = np.isnan(b.value)
    may_hide[turns] |= is_odd
    return may_hide


def first_roots(
    reaction_at: ReactionAt,
    c: np.ndarray,
    target: np.ndarray,
    start: np.ndarray,
    size: float,
    sign: int,
) -> Roots:
    """At each point, the first root of c·u − r(u) = `target` that is met on the way from `start`.

    `size` is the scale of u. A `sign` of 1 or −1 ends the branch at 0, and keeps that side of it.
    """
    points = np.arange(len(start))
    here = ReactionValues(*(np.array(array) for array in reaction_at(points, start)))
    beyond = np.full(len(start), np.nan)  # a value on the root's other side, once one is known
    radius, is_held = np.full(len(start), np.inf), np.zeros(len(start), dtype=bool)
    tiny = _RESOLUTION * size
    for _ in range(_MOST_STEPS):
        a = here.at(points)
        residual = target[points] - c[points] * a.u + a.value
        newton = residual / np.maximum(c[points] - a.slope, c[points] / 2)
        is_found = (np.abs(residual) <= c[points] * tiny) | (a.u + newton == a.u)
        # A bracket that closes without a root holds a jump of r, at which u rests.
        is_closed = ~is_found & (np.abs(beyond[points] - a.u) <= tiny)
        here.slope[points[is_closed]], is_found = -np.inf, is_found | is_closed
        is_held[points] |= (a.u == 0) & (sign * newton < 0)
        is_held[points] |= np.abs(a.u) > _FARTHEST * size  # r outgrows c·u, and there is no root
        goes_on = ~is_found & ~is_held[points] & np.isfinite(newton)
        points, residual, newton = points[goes_on], residual[goes_on], newton[goes_on]
        if not len(points):
            break
        a = a.at(goes_on)
        b = _evaluate_near(
            reaction_at, points, a.u, _trial(a.u, newton, radius[points], beyond[points])
        )
        length = np.abs(b.u - a.u)
        is_doubtful = may_hide_a_pole(a, b) & np.isnan(beyond[points]) | ~np.isfinite(b.value)
        is_short = length <= 4 * np.maximum(tiny, np.spacing(np.abs(a.u)))
        is_held[points] = is_doubtful & is_short & _is_singular(a, b, c[points] * size)
        moves = (~is_doubtful | is_short) & ~is_held[points]
        # Where r is defined on one side of 0 only, there is no need to close in on its end.
        is_end = (a.u == 0) & np.isnan(b.value)
        radius[points] = np.where(moves, 4 * radius[points], np.where(is_end, tiny, length / 4))
        passes = moves & (residual * (target[points] - c[points] * b.u + b.value) <= 0)
        beyond[points[passes]] = a.u[passes]
        for current, new in zip(here, b, strict=True):
            current[points[moves]] = new[moves]
    return Roots(here.u, here.slope, is_held)


def _trial(u: np.ndarray, newton: np.ndarray, radius: np.ndarray, beyond: np.ndarray) -> np.ndarray:
    """The next iterate: Newton's step, limited by the trust `radius` and the bracket.

    It doesn't cross 0, where most singularities lie.
    """
    trial = u + np.clip(newton, -radius, radius)
    trial = np.where(trial * u < 0, 0.0, trial)
    middle = np.where(u * beyond == 0, (u + beyond) / 32, (u + beyond) / 2)
    is_outside = (trial - u) * (beyond - trial) <= 0
    return np.where(is_outside | (u == 0) & ~np.isnan(beyond), middle, trial)


def _evaluate_near(
    reaction_at: ReactionAt, points: np.ndarray, origin: np.ndarray, u: np.ndarray
) -> ReactionValues:
    """Evaluates r at `u`, or just short of 0 where r is undefined at 0 itself, as u·log(u) is."""
    found = reaction_at(points, u)
    is_undefined = (u == 0) & ~np.isfinite(found.value)
    return (
        reaction_at(points, np.where(is_undefined, origin * 1e-6, u))
        if is_undefined.any()
        else found
    )


def _is_singular(a: ReactionValues, b: ReactionValues, large: np.ndarray) -> np.ndarray:
    """Whether r ends or has a pole, and not just a jump or kink, in a step too short to divide."""
    change = np.abs(b.value - a.value)
    steep = (np.abs(a.slope) + np.abs(b.slope)) * np.abs(b.u - a.u) > 0.01 * change
    return ~np.isfinite(b.value) | (steep & (change > 1e-3 * large))
