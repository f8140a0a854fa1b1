"""The times at which formulas jump or bend, and the interval arithmetic that finds them."""

import numpy as np
import pytest

from blochtorrey.expression import intervals
from blochtorrey.expression.tree import FUNCTIONS, OPERATIONS
from blochtorrey.model.problem import Problem
from blochtorrey.model.time_scales import find_breaks

KEYS = {"alpha": 0.5, "beta": 1.5, "domain": [(0, 1)], "initial": 0}


def breaks(**changes):
    return find_breaks(Problem(**KEYS, **changes)).tolist()


@pytest.mark.parametrize(
    ("source", "end", "expected"),
    [
        ("8*(0.8 <= t <= 0.85)", 1, [0.8, 0.85]),
        ("4e-4 < t < 4e-4 + 3e-8", 1e-3, [4e-4, 4.0003e-4]),
        ("(t > 3e-8) + (t > 7e7)", 1e8, [3e-8, 7e7]),
        ("t % 10 >= 5", 30, [5, 10, 15, 20, 25]),
        ("sin(2*pi*t) > 0", 2, [0.5, 1, 1.5]),
        ("asin(sin(2*pi*t))", 1, [0.25, 0.75]),
        ("abs(t - 0.3) + min(t, 0.7) + 1000 + max(t - 0.5, 0)^2", 1, [0.3, 0.5, 0.7]),
        ("sign(t - alpha) * heaviside(t - 0.2)", 1, [0.2, 0.5]),
        ("(-1)^floor(t) + ceil(t/1.5)", 3, [1, 1.5, 2]),
        ("t % 0.1", 0.5, [0.1, 0.2, 0.3, 0.4]),
        ("(t > 0.5) & (x < t)", 1, [0.5]),
        ("(t > 0.3) & (t > 0.5)", 1, [0.5]),
        ("abs(t - 0.5) < 0.1", 1, [0.4, 0.6]),
        ("where(t < 0.5, 1/x, t > 0.2)", 1, [0.5]),
        ("(t < 0.18) * (t % 0.1 < 0.05)", 1e8, [0.05, 0.1, 0.15]),
        ("max(t, sin(t)) + max(t, t) + (t > 0.6)", 1, [0.6]),
        ("(x < t) + (x < abs(t - 0.5)) + abs(x - t)", 1, []),
        ("(t > 0) + (t < 1) + (t > 2) + (t == 0.5) + (1 - cos(t) > 0)", 1, []),
        ("sin(2*pi*t) >= 1", 2, []),
        ("t > t_final/nt", 1, []),
        ("x * exp(-t) * (x > 0.5)", 1, []),
        (lambda t: t > 0.5, 1, []),
    ],
)
def test_breaks(source, end, expected):
    assert breaks(source=source, t_final=end) == expected


def test_every_key_counts_and_each_time_comes_once():
    keys = {"source": "t > 0.3", "kappa": "1 + (t > 0.1 + 0.2) + (t > 0.4)", "exact": "t > 0.9"}
    keys |= {"reaction": "u*(t > 0.1) + (u > t)", "boundary": {"x_max": "t > 0.6*x"}}
    assert breaks(**keys) == [0.1, 0.3, 0.4, 0.6]


def test_of_too_many_breaks_the_first_are_returned():
    expected = 5e-4 * np.arange(1, 10_002)
    assert np.allclose(breaks(source="t % 1e-3 < 5e-4", t_final=1e8), expected, rtol=1e-13, atol=0)


@pytest.mark.parametrize("name", OPERATIONS)
def test_bounds_hold_every_value(name):
    random = np.random.default_rng(0)
    count = getattr(FUNCTIONS.get(name), "nin", {"negative": 1, "where": 3}.get(name, 2))
    low = random.integers(-12, 12, (count, 2000)) / 4
    high = low + random.choice([0, 0.125, 1, 5], low.shape)
    share = random.choice([0, 0.25, 0.5, 0.9, 1], low.shape)
    if name in ("and", "or", "where"):
        low, high, share = (low > 0) * 1.0, (high > 0) * 1.0, share.round()
    with np.errstate(all="ignore"):
        values = OPERATIONS[name](*(low + share * (high - low)))
        least, most = intervals.apply(name, list(zip(low, high, strict=True)))
    is_inside = (least - 1e-12 <= values) & (values <= most + 1e-12)
    assert is_inside[np.isfinite(values)].all()
