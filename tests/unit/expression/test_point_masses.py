"""Deltas in formulas: their breaks in time, and the uses that have no meaning."""

import pytest

from blochtorrey import InputError, Problem
from blochtorrey.model.time_scales import find_breaks

pytestmark = pytest.mark.filterwarnings("error")


def problem(dimension=1, **changes):
    keys = {"alpha": 1, "beta": 1.5, "domain": [(0, 1)] * dimension, "initial": 0}
    return Problem(**{**keys, "space_mesh": "fitted", **changes})


def test_a_switched_point_source_shows_its_breaks():
    given = problem(source="(t < 0.25)*delta(x - where(t < 0.1, 0.3, 0.6))")
    assert find_breaks(given) == pytest.approx([0.1, 0.25])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        *(({key: "1 + delta(x)"}, "only initial and source") for key in ("kappa", "exact")),
        ({"reaction": "u*delta(x)"}, "only initial and source"),
        ({"boundary": {"x_min": "delta(y)"}}, "only initial and source"),
        ({"source": "delta(t - 0.5)"}, "short pulse"),
        ({"source": "delta(x)^2"}, "inside a power"),
        ({"source": "1/delta(x)"}, "inside a divisor"),
        ({"source": "exp(delta(x))"}, "inside 'exp'"),
        ({"source": "delta(x + delta(y))"}, "inside 'delta'"),
        ({"source": "(1 + delta(x))*delta(x - 1)"}, "two deltas in x"),
        ({"source": "delta(x, y)"}, "one argument"),
        *(({"initial": f"delta({a})"}, "linear in one") for a in ("x*x - 1", "x - y", "1/x", "2")),
    ],
)
def test_deltas_without_a_meaning_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        problem(2, **changes)
