"""Results do not depend on the units of u, x or t."""

import pytest

import reference
from blochtorrey import Problem, solve

UNIT = [(0, 1)]


@pytest.mark.parametrize(
    "extra", [{}, {"reaction": "u*(1 - u)"}, {"reaction": "-u"}, {"kappa": "1 + x"}]
)
def test_zero_data_give_zero(extra):
    solution = solve(Problem(alpha=0.5, beta=1.5, domain=UNIT, initial=0, **extra), 8, 8)
    assert not solution.gather().any()
    assert solution.report["residual"] == 0


@pytest.mark.parametrize(
    ("size", "reaction"), [(1e12, "-u"), (1e-30, "-u"), (1e-170, None), (1e170, None)]
)
def test_results_do_not_depend_on_the_unit_of_u(size, reaction):
    keys = {"alpha": 0.6, "beta": 1.7, "domain": UNIT, "reaction": reaction}
    scaled, twin = (solve(Problem(**keys, initial=f"{s}*sin(pi*x)"), 16, 16) for s in (size, 1))
    assert reference.relative(scaled.gather() / size, twin.gather()) < 1e-10
    assert scaled.report["newton_iterations"] == twin.report["newton_iterations"]


@pytest.mark.parametrize(
    "options", [{}, {"pc_type": "lu"}, {"pc_type": "ilu"}, {"ksp_type": "fgmres"}]
)
@pytest.mark.parametrize("time_mesh", ["uniform", "graded"])
@pytest.mark.parametrize(("length", "size"), [(1e-5, 1.0), (1e-10, 1e-30)])
def test_results_do_not_depend_on_units(options, time_mesh, length, size):
    alpha, beta, end = 0.7, 1.8, 0.05
    keys = {"alpha": alpha, "beta": beta, "time_mesh": time_mesh}
    twin = solve(Problem(**keys, kappa=0.1, domain=UNIT, initial="x*(1-x)"), 24, 20, options)
    scaled = Problem(
        **keys,
        kappa=0.1 * length**beta / end**alpha,
        domain=[(0, length)],
        t_final=end,
        initial=lambda x: size * x / length * (1 - x / length),
    )
    solution = solve(scaled, 24, 20, options)
    assert reference.relative(solution.gather() / size, twin.gather()) < 1e-10
    assert solution.iterations == twin.iterations
