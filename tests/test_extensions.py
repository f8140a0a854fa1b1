"""Graded levels, variable diffusivity, reactions and boundary values: accuracy and iterations."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.special import erfcx

import reference
from blochtorrey import NotConvergedError, Problem, solve
from blochtorrey.model.examples import example
from blochtorrey.solver import krylov, levels
from blochtorrey.solver.outcome import Outcome

UNIT = [(0, 1)]
ALLEN_CAHN, FISHER = (lambda u: u - u**3), (lambda u: u * (1 - u))


def decay_error(alpha, nt):
    """Over all levels, against the Mittag-Leffler decay at the grid's own eigenvalue."""
    nx = 16
    problem = Problem(alpha=alpha, beta=2, domain=UNIT, initial="sin(pi*x)", time_mesh="graded")
    solution = solve(problem, nx, nt)
    rate = (2 * nx * math.sin(math.pi / 2 / nx)) ** 2
    exact = reference.mittag_leffler(alpha, rate, solution.t[1:])
    return np.abs(solution.gather()[1:, nx // 2] - exact).max()


def test_the_reference_decay_is_right():
    t = np.geomspace(1e-30, 1, 40)
    assert reference.mittag_leffler(0.5, 9, t) == pytest.approx(erfcx(9 * np.sqrt(t)), abs=1e-9)
    assert reference.mittag_leffler(1, 9, t) == pytest.approx(np.exp(-9 * t), abs=1e-9)


@pytest.mark.parametrize("alpha", [0.1, 0.3, 0.5, 0.8])
def test_graded_levels_restore_the_order(alpha):
    coarse, fine = decay_error(alpha, 512), decay_error(alpha, 1024)
    assert fine <= 3e-5
    assert math.log2(coarse / fine) == pytest.approx(3 - alpha, abs=0.3)


@pytest.mark.parametrize("alpha", [0.05, 0.2, 0.6, 0.95, 1.0])
def test_graded_levels_are_sound_for_any_nt(alpha):
    errors = [decay_error(alpha, nt) for nt in (2, 3, 5, 17, 100, 3000)]
    assert max(errors) < 0.25  # of a solution that falls from 1 to 0 in two or three steps
    assert errors[-3] > errors[-2] > errors[-1]
    assert errors[-1] < 1e-5


@pytest.mark.parametrize(("alpha", "beta"), [(0.1, 1.1), (0.35, 1.5), (0.9, 1.9)])
def test_graded_levels_need_no_more_iterations(alpha, beta):
    problem = Problem(alpha=alpha, beta=beta, domain=UNIT, initial="sin(pi*x)")
    graded = dataclasses.replace(problem, time_mesh="graded")
    assert abs(solve(graded, 256, 256).iterations - solve(problem, 256, 256).iterations) <= 2


def test_a_grading_of_one_is_uniform():
    problem = Problem(alpha=0.5, beta=2, domain=UNIT, initial=1, time_mesh="graded", grading=1)
    assert solve(problem, 4, 5).t == pytest.approx(np.linspace(0, 1, 6))


@pytest.mark.parametrize("name", ["fgmres", "gmres", "preonly"])
def test_graded_levels_are_accurate_whatever_norm_is_tested(name):
    problem = Problem(alpha=0.1, beta=1.5, domain=UNIT, initial="x*(1-x)", time_mesh="graded")
    exact = solve(problem, 16, 300, {"solver": "stepping"}).gather()
    options = {"ksp_type": name, "pc_bilateral_basis": "eigen" if name == "preonly" else "sine"}
    assert reference.relative(solve(problem, 16, 300, options).gather(), exact) < 1e-8


def test_advice_is_for_rough_solutions_with_no_time_mesh_chosen():
    def advice(problem, **changes):
        return solve(dataclasses.replace(problem, **changes), 32, 32).report["advice"]

    decay = Problem(alpha=0.5, beta=1.5, domain=UNIT, initial="sin(pi*x)")
    assert "graded" in advice(decay)
    assert "graded" in advice(decay, initial=0, source="t^-0.2")
    assert advice(decay, time_mesh="uniform") is None
    assert advice(decay, alpha=1) is None
    assert advice(decay, initial=0, source="t^2") is None
    assert advice(decay, initial=1, boundary={"x_min": 1, "x_max": 1}) is None
    for name in "123":
        assert advice(example(name), time_mesh=None) is None


@pytest.mark.parametrize("scale", [0.1, 1])
@pytest.mark.parametrize(
    "kappa",
    [
        "1 + 9*x",
        "5.5 + 4.5*sin(2*pi*x + t)",
        "where(x < 0.5, 1, 10)",
        "1 + 9*(0.3 < x < 0.7)",
    ],
)
@pytest.mark.parametrize(("alpha", "beta", "most"), [(0.35, 1.5, 10), (0.9, 1.9, 25)])
@pytest.mark.parametrize("size", [64, 512])
def test_tenfold_kappa_needs_few_iterations(scale, kappa, alpha, beta, most, size):
    kappa = f"{scale} * ({kappa})"
    problem = Problem(alpha=alpha, beta=beta, kappa=kappa, domain=UNIT, initial="x*(1-x)", source=1)
    assert solve(problem, size, size).iterations <= most


@pytest.mark.parametrize(("alpha", "beta", "most"), [(0.35, 1.5, 10), (0.9, 1.9, 25)])
def test_ten_layers_need_few_iterations(alpha, beta, most):
    keys = {"alpha": alpha, "beta": beta, "domain": UNIT, "initial": "x*(1-x)", "source": 1}
    assert (
        solve(Problem(**keys, kappa="1 + 9*(sin(10*pi*x + 0.1) < 0)"), 256, 256).iterations <= most
    )


def manufactured(alpha, beta, kappa=lambda x, t: 1.0, reaction=lambda u: 0.0):
    """u = 16 (1 + t^(3+α)) x² (1-x)² / 2."""
    gamma = math.gamma

    def exact(x, t):
        return 8 * (1 + t ** (3 + alpha)) * (x * (1 - x)) ** 2

    def source(x, t):
        riesz = sum(
            c * gamma(p + 1) / gamma(p + 1 - beta) * (x ** (p - beta) + (1 - x) ** (p - beta))
            for p, c in ((2, 1), (3, -2), (4, 1))
        ) / (-2 * math.cos(math.pi * beta / 2))
        caputo = 8 * gamma(4 + alpha) / 6 * t**3 * (x * (1 - x)) ** 2
        return caputo - kappa(x, t) * 8 * (1 + t ** (3 + alpha)) * riesz - reaction(exact(x, t))

    keys = {"alpha": alpha, "beta": beta, "domain": UNIT, "initial": lambda x: exact(x, 0)}
    return Problem(**keys, kappa=kappa, source=source, exact=exact)


def order(problem, coarse, fine):
    first, second = (solve(problem, *sizes).report["error_max"] for sizes in (coarse, fine))
    return math.log2(first / second)


def test_smooth_kappa_keeps_second_order():
    problem = manufactured(0.35, 1.5, kappa=lambda x, t: 1 + 9 * x * t)
    assert 1.9 < order(problem, (64, 256), (128, 256)) < 2.2


def test_kappa_as_an_array_equals_its_formula():
    keys = {"alpha": 0.5, "beta": 1.5, "domain": [(0, 1), (0, 1)], "initial": "x*y"}
    t, x, y = np.ix_(np.linspace(0, 1, 6), np.linspace(0, 1, 8), np.linspace(0, 1, 5))
    values = 1 + x + 2 * y + t
    for formula, array in [
        ("1 + x + 2*y + t", values),
        ("1 + x + 2*y", values[0]),
        (["1 + x + 2*y", 3], [values[0, 1:-1, 1:-1], 3]),
    ]:
        ours, expected = (
            solve(Problem(**keys, kappa=k), (7, 4), 5).gather() for k in (array, formula)
        )
        assert reference.relative(ours, expected) < 1e-9


@pytest.mark.parametrize("reaction", [ALLEN_CAHN, FISHER])
def test_reactions_keep_the_design_orders(reaction):
    problem = dataclasses.replace(manufactured(0.5, 1.7, reaction=reaction), reaction=reaction)
    assert 1.9 < order(problem, (32, 256), (64, 256)) < 2.2
    assert 2.3 < order(problem, (4096, 16), (4096, 32)) < 2.7


@pytest.mark.parametrize(
    ("reaction", "initial", "t_final"),
    [
        ("u - u^3", "0.05*sin(3*x) + 0.01", 30),
        ("u - u^3", "3*cos(x)", 1),
        ("u*(1 - u)", "0.01*exp(-4*x^2)", 30),
        ("sqrt(abs(u))*(1 - u)", "exp(-x^2)", 2),
    ],
)
@pytest.mark.parametrize("time_mesh", ["uniform", "graded"])
def test_newton_needs_few_steps_and_agrees_with_stepping(reaction, initial, t_final, time_mesh):
    keys = {"alpha": 0.8, "beta": 1.7, "kappa": 0.02, "domain": [(-5, 5)], "time_mesh": time_mesh}
    problem = Problem(**keys, initial=initial, reaction=reaction, t_final=t_final)
    for size in (256, 64):
        solution = solve(problem, size, size)
        assert 1 <= solution.report["newton_iterations"] <= 8
        assert solution.iterations > solution.report["newton_iterations"]
    stepped = solve(problem, 64, 64, {"solver": "stepping"})
    assert reference.relative(solution.gather(), stepped.gather()) < 1e-7


@pytest.mark.parametrize(
    "reaction", ["-u/0.1", "-(1 + 9*x)*u + t", lambda u: np.interp(u, [-9, 9], [9, -9])]
)
@pytest.mark.parametrize("time_mesh", ["uniform", "graded"])
def test_a_linear_reaction_takes_one_newton_step(reaction, time_mesh):
    keys = {"alpha": 0.6, "beta": 1.6, "domain": UNIT, "time_mesh": time_mesh}
    problem = Problem(**keys, initial="sin(pi*x)", reaction=reaction)
    assert solve(problem, 128, 64).report["newton_iterations"] == 1


@pytest.mark.parametrize("reaction", ["u^2", "u^3", "exp(u)"])
@pytest.mark.parametrize("options", [{}, {"solver": "stepping"}, {"pc_type": "lu"}])
@pytest.mark.parametrize("alpha", [0.5, 1.0])
def test_blow_up_is_reported(reaction, options, alpha):
    keys = {"alpha": alpha, "beta": 1.8, "kappa": 0.1, "domain": UNIT}
    with pytest.raises(NotConvergedError, match="blows? up"):
        solve(Problem(**keys, initial="5*sin(pi*x)", reaction=reaction), 24, 40, options)


@pytest.mark.parametrize(
    "extra", [{}, {"reaction": "u*(1 - u)"}, {"reaction": "-u"}, {"kappa": "1 + x"}]
)
def test_zero_data_give_zero(extra):
    solution = solve(Problem(alpha=0.5, beta=1.5, domain=UNIT, initial=0, **extra), 8, 8)
    assert not solution.gather().any()
    assert solution.report["residual"] == 0


INTRACTABLE = {
    "reaction": Problem(
        alpha=0.3,
        beta=1.5,
        kappa=0.001,
        domain=[(-1, 1)],
        t_final=100,
        initial="0.05*sin(5*pi*x)",
        reaction="u - u^3",
    ),
    "contrast": Problem(
        alpha=0.7,
        beta=1.8,
        kappa="where(x > 0.5, 1e-3, 1)",
        domain=UNIT,
        t_final=2,
        initial=0,
        source="1 - exp(-25*t^2)",
    ),
}


@pytest.mark.parametrize(("name", "nx", "nt"), [("reaction", 16, 16), ("contrast", 256, 128)])
def test_an_intractable_system_is_solved_level_by_level(monkeypatch, name, nx, nt):
    monkeypatch.setattr(krylov, "_MAX_ITERATIONS", 100)  # gives up sooner, to save time
    # Whether Newton's method on all levels finds this solution is a matter of round-off.
    failure = Outcome("DIVERGED_LINE_SEARCH", "lost")
    monkeypatch.setattr(levels, "solve_with_reaction", lambda *arguments: (None, failure))
    problem = INTRACTABLE[name]
    rescued = solve(problem, nx, nt)
    assert "one by one" in rescued.report["note"]
    stepped = solve(problem, nx, nt, {"solver": "stepping"})
    assert reference.relative(rescued.gather(), stepped.gather()) < 1e-7


@pytest.mark.parametrize("reaction", ["u - u^3", "1 - u"])
@pytest.mark.parametrize("dent", [0, 1e-7, 1e-4])
@pytest.mark.parametrize("alpha", [0.2, 0.6, 1])
def test_a_steady_state_of_the_reaction_on_graded_levels(reaction, dent, alpha):
    keys = {"alpha": alpha, "beta": 1.7, "domain": UNIT, "boundary": {"x_min": 1, "x_max": 1}}
    problem = Problem(
        **keys, initial=f"1 - {dent}*sin(pi*x)", reaction=reaction, time_mesh="graded"
    )
    solution = solve(problem, 64, 64)
    assert np.abs(solution.gather() - 1).max() <= dent + 1e-11
    assert solution.report["note"] is None


@pytest.mark.parametrize(
    ("size", "reaction"), [(1e12, "-u"), (1e-30, "-u"), (1e-170, None), (1e170, None)]
)
def test_results_do_not_depend_on_the_unit_of_u(size, reaction):
    keys = {"alpha": 0.6, "beta": 1.7, "domain": UNIT, "reaction": reaction}
    scaled, twin = (solve(Problem(**keys, initial=f"{s}*sin(pi*x)"), 16, 16) for s in (size, 1))
    assert reference.relative(scaled.gather() / size, twin.gather()) < 1e-10
    assert scaled.report["newton_iterations"] == twin.report["newton_iterations"]


@pytest.mark.parametrize("rate", [20, 40])
def test_exponential_growth_is_no_blow_up(rate):
    keys = {"alpha": 1, "beta": 2, "kappa": 1e-9, "domain": UNIT, "initial": "sin(pi*x)"}
    peak = solve(Problem(**keys, reaction=f"{rate}*u"), 8, 2000).level(-1).max()
    assert peak == pytest.approx(math.exp(rate), rel=0.01)


@pytest.mark.parametrize("kappa", ["x^4", "x^8", "where(x > 0.5, 1e-12, 1)", "1e-9 + (t > 0.5)"])
def test_kappa_over_many_orders_is_right_or_refused(kappa):
    problem = Problem(alpha=0.6, beta=1.7, kappa=kappa, domain=UNIT, initial="sin(pi*x)")
    direct = solve(problem, 64, 32, {"pc_type": "lu"}).gather()
    assert reference.relative(solve(problem, 64, 32).gather(), direct) < 1e-6
    try:
        left = solve(problem, 64, 32, {"ksp_pc_side": "left"}).gather()
    except NotConvergedError as error:
        assert "stepping.opts" in str(error)
    else:
        assert reference.relative(left, direct) < 1e-4


def test_snes_options_work():
    keys = {"alpha": 0.5, "beta": 1.5, "domain": UNIT}
    problem = Problem(**keys, initial="3*sin(pi*x)", reaction="u - u^3")
    expected = solve(problem, 16, 8).gather()
    for options in (
        {"snes_linesearch_type": "basic"},
        {"snes_mf_operator": None},
        {"snes_type": "newtontr"},
        {"snes_ksp_ew": None},
    ):
        assert reference.relative(solve(problem, 16, 8, options).gather(), expected) < 1e-8
    for options in (
        {"snes_max_it": 1, "snes_rtol": 1e-13},
        {"snes_type": "ksponly"},
        {"snes_type": "nrichardson"},
        {"ksp_max_it": 1},
    ):
        with pytest.raises(NotConvergedError, match="Newton"):
            solve(problem, 16, 8, options)


def test_boundary_values_at_beta_2_are_dirichlet_conditions():
    exact = "(1 + t) * (x^2 + x*y + 1)"
    keys = {"alpha": 0.5, "beta": 2, "domain": [(0, 1), (1, 2)], "initial": exact, "exact": exact}
    source = "t^0.5/gamma(1.5) * (x^2 + x*y + 1) - 2*(1 + t)"
    faces = dict.fromkeys(["x_min", "x_max", "y_min", "y_max"], exact)
    solution = solve(Problem(**keys, source=source, boundary=faces), (5, 8), 6)
    t, x, y = np.ix_(solution.t, *solution.axes)
    assert reference.relative(solution.gather(), (1 + t) * (x**2 + x * y + 1)) < 1e-10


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
