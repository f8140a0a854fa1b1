"""The Mittag-Leffler function E_a(z) for real arguments, from the package pymittagleffler."""

from collections.abc import Callable
from typing import Any

import numpy as np


def library() -> Callable[..., Any] | None:
    """That package's E_a,b(z) as a function of (z, a, b); None if it is not installed."""
    try:
        from pymittagleffler import mittag_leffler as function
    except ImportError:
        return None
    return function


def mittag_leffler(a: Any, z: Any) -> np.ndarray:
    """E_a(z) = Σ z^k / Γ(a k + 1), for a > 0. It is NaN for any other a."""
    return _two_parameters(a, z, lambda order: 1.0)


def mittag_leffler_slope(a: Any, z: Any) -> np.ndarray:
    """Its derivative in z, which is E_a,a(z) / a."""
    return np.asarray(_two_parameters(a, z, lambda order: order) / a)


def _two_parameters(a: Any, z: Any, second: Callable[[float], float]) -> np.ndarray:
    function = library()
    assert function is not None  # or the formula would have been refused
    orders, places = np.broadcast_arrays(np.asarray(a, float), np.asarray(z, float))
    values, is_valid = np.full(places.shape, np.nan), np.isfinite(orders + places) & (orders > 0)
    for order in np.unique(orders[is_valid]).tolist():
        chosen = is_valid & (orders == order)
        # One more value, since the package would take an array of one for a number.
        found = np.real(function(np.append(places[chosen], 0), order, second(order)))[:-1]
        values[chosen] = np.where(np.isnan(found) & (places[chosen] > 0), np.inf, found)  # overflow
    return values
