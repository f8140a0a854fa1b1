"""Values on the faces."""

import numpy as np

import reference
from blochtorrey import Problem, solve


def test_boundary_values_at_beta_2_are_dirichlet_conditions():
    exact = "(1 + t) * (x^2 + x*y + 1)"
    keys = {"alpha": 0.5, "beta": 2, "domain": [(0, 1), (1, 2)], "initial": exact, "exact": exact}
    source = "t^0.5/gamma(1.5) * (x^2 + x*y + 1) - 2*(1 + t)"
    faces = dict.fromkeys(["x_min", "x_max", "y_min", "y_max"], exact)
    solution = solve(Problem(**keys, source=source, boundary=faces), (5, 8), 6)
    t, x, y = np.ix_(solution.t, *solution.axes)
    assert reference.relative(solution.gather(), (1 + t) * (x**2 + x * y + 1)) < 1e-10
