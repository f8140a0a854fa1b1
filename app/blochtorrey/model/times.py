"""Times at which a user wants the solution."""

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.numerics.interpolation import Stencil

_ROUND_OFF = 1e-12


def checked_times(key: str, given: Any, end: float) -> np.ndarray:
    """One time or a list of them as an array, in the order given. Each must lie in [0, `end`]."""
    try:
        times = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        times = np.zeros((0, 0))
    if times.ndim != 1 or np.asarray(given).dtype == bool:
        raise InputError(f"{key} must be a list of numbers, not {reprlib.repr(given)}")
    for time in times[~((times >= 0) & (times <= end * (1 + _ROUND_OFF)))]:
        limit = "after 0" if end == np.inf else f"between 0 and the final time {end:g}"
        raise InputError(f"{key} must lie {limit}, not at {time:g}")
    return np.minimum(times, end)


def values_at(
    wanted: Any,
    stored: np.ndarray,
    stencil: Callable[[float], Stencil] | None,
    read: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """u at the `wanted` times, from snapshots at the times `stored`, which `read` gives by index.

    `stencil` gives the weights that interpolate to a time. If it is None, the snapshots are too far
    apart for that, and each wanted time must be one of theirs.
    """

    def exactly(time: float) -> Stencil:
        nearest = np.abs(stored - time).argmin()
        if abs(stored[nearest] - time) > _ROUND_OFF * time:
            raise InputError(
                f"u was not kept at t = {time:g}, only at {reprlib.repr(stored.tolist())}; "
                "add it to times, or leave times out"
            )
        return Stencil(np.array([nearest]), np.ones(1))

    times = checked_times("times", wanted, stored[-1] if stencil else np.inf)
    if stencil and (times < stored[0]).any():
        raise InputError(f"u is known here only from t = {stored[0]:g}")
    stencils = [(stencil or exactly)(time) for time in times]
    if not stencils:
        return read(np.array([0]))[:0]
    u = np.array([each.apply(read(each.levels)) for each in stencils])
    return u if np.ndim(wanted) else u[0]
