"""Places at which a user wants the solution."""

import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from blochtorrey.errors import InputError

_ROUND_OFF = 1e-12


def checked_places(key: str, given: Any, domain: Sequence[Sequence[float]]) -> np.ndarray:
    """The places `given`, indexed [place, axis]. Each must lie in the box `domain`.

    A flat list is taken as the coordinates of one place after another.
    """
    dimension, (low, high) = len(domain), np.transpose(domain)
    try:
        places = np.array(given, dtype=float, ndmin=1)
        is_numeric = np.asarray(given).dtype.kind in "iuf"
    except (TypeError, ValueError):
        places, is_numeric = np.zeros(0), False
    if places.ndim == 1 and places.size % dimension == 0:
        places = places.reshape(-1, dimension)
    if not (is_numeric and places.size and places.shape[1:] == (dimension,)):
        raise InputError(
            f"{key} must be a list of places with {dimension} coordinate{'s' * (dimension > 1)} "
            f"each, such as {[((low + high) / 2).tolist()]}, not {reprlib.repr(given)}"
        )
    margin = _ROUND_OFF * (high - low)
    for place in places[~((places >= low - margin) & (places <= high + margin)).all(axis=1)]:
        raise InputError(f"{key} must lie in the domain, and {place.tolist()} does not")
    return np.clip(places, low, high)
