"""Boundary conditions that are refused, and arrays on the cells between closed faces."""

import numpy as np
import pytest

from blochtorrey import InputError, Problem, solve


def problem_with(**keys):
    return Problem(**{"alpha": 0.6, "beta": 1.5, "domain": [(0, 1)], "initial": "exp(x)", **keys})


def test_an_array_with_one_value_for_each_cell_is_taken_as_it_is():
    values = np.arange(8.0) ** 2
    solution = solve(problem_with(boundary="reflecting", initial=values), 8, 2)
    assert solution.axes[0] == pytest.approx((np.arange(8) + 0.5) / 8)
    assert solution.level(0) == pytest.approx(values)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"boundary": {"z_min": 0}}, "no face 'z_min', since the domain is 1D"),
        ({"boundary": {"x_min": "-2*u"}}, "is a value, which can't depend on u"),
        ({"boundary": {"x_min": {"robin": 2}}}, "a flux into the domain that holds u"),
        ({"boundary": {"x_min": "Robin"}}, "a flux into the domain that holds u"),
        ({"boundary": "neumann"}, 'write "reflecting" for no flux, or { flux'),
        ({"boundary": {"x_min": "Insulated"}}, 'boundary.x_min .* write "reflecting"'),
        ({"boundary": {"x_min": "reflectng"}}, 'did you mean "reflecting"'),
        ({"boundary": {"x_min": "dirichlet"}}, "give the value itself"),
        ({"boundary": {"x_min": "periodic"}}, "both be periodic"),
        ({"boundary": {"x_min": {"flx": 1}}}, "a value, a word or { flux"),
        ({"boundary": {"x_min": {"flux": "sqrt(0.7 - t)"}}}, "x_min.flux is nan at x = 0, t = 1"),
        ({"boundary": {"region": "reflecting"}}, "the problem has none"),
        ({"boundary": {"x_min": {"flux": "-delta(x)*u"}}}, "only initial and source"),
        ({"region": "x < 0.5", "boundary": {"region": "periodic"}}, "only faces of the box"),
        ({"region": "x > 5"}, "holds none of the grid's points"),
        ({"diffusion_form": "divergence"}, "pointwise, conservative"),
    ],
)
def test_refusals(keys, cause):
    with pytest.raises(InputError, match=cause):
        solve(problem_with(**keys), 4, 2)
