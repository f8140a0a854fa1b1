"""A brief change in an array's series in time, which falls between two levels."""

from dataclasses import dataclass

import numpy as np

from blochtorrey.model.arrays.kinds import PinnedArray, values_of
from blochtorrey.model.fields import Field

_NOTABLE = 0.3  # of the series' whole range
_ENTRIES_AT_ONCE = 2**20  # the array may be a file that is larger than memory


@dataclass(frozen=True)
class Pulse:
    start: float
    end: float
    step: float  # between the levels around it


def find_missed_pulse(field: Field, levels: np.ndarray) -> Pulse | None:
    """Where the array strays furthest from its values at the levels before and after."""
    array = field.array
    if array is None or not field.varies_in_time:
        return None
    values = values_of(array)
    if isinstance(array, PinnedArray) and array.times is not None:
        times = array.times
    elif len(values) == len(levels):
        return None
    else:
        times = np.linspace(0, levels[-1], len(values))
    parts = np.array_split(values, min(values.size // _ENTRIES_AT_ONCE + 1, len(values)))
    sizes = np.concatenate([np.nansum(np.abs(p).reshape(len(p), -1), axis=1) for p in parts])
    after = np.clip(np.searchsorted(levels, times), 1, len(levels) - 1)
    seen = np.interp(levels, times, sizes)[np.array([after - 1, after])]
    excess = np.maximum(sizes - seen.max(axis=0), seen.min(axis=0) - sizes)
    worst = int(excess.argmax())
    if not excess[worst] > max(_NOTABLE * np.ptp(sizes), 1e-9 * sizes.max()):
        return None
    calm = np.union1d(np.flatnonzero(excess < excess[worst] / 2), [0, len(times) - 1])
    place = int(np.clip(np.searchsorted(calm, worst), 1, len(calm) - 1))
    step = levels[after[worst]] - levels[after[worst] - 1]
    return Pulse(float(times[calm[place - 1]]), float(times[calm[place]]), float(step))
