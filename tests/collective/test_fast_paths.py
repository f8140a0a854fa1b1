"""The quick forms of the iteration against the plain ones."""

import pytest

import reference
from blochtorrey import AllAtOnceSystem, InputError, Problem, solve
from blochtorrey.discrete import low_rank_data
from blochtorrey.numerics import low_rank, time_matrix
from blochtorrey.solver import linear
from petsc_tools import ksp_for

SHAPES = [
    ([1.5], [41]),
    ([1.3, 1.8], [9, 40]),
    ([1.4, 2, 1.6], [7, 3, 8]),
    ([1.2, 1.5, 2], [5, 34, 20]),
]


def problem_in(beta, **more):
    data = {"initial": "x", "source": "sin(3*x - t)", "boundary": {"x_min": "t^2"}}
    return Problem(alpha=0.4, beta=beta, domain=[(0, 1)] * len(beta), **{**data, **more})


@pytest.mark.two_or_three_ranks
@pytest.mark.parametrize(("beta", "nx"), SHAPES)
def test_the_fused_and_compiled_iteration_takes_the_plain_ones_steps(monkeypatch, beta, nx):
    quick = solve(problem_in(beta), nx, 20)
    monkeypatch.setattr(low_rank, "IS_COMPILED", False)
    monkeypatch.setattr(time_matrix, "VECTOR_WIDTH", 0)
    for options in ({}, {"ksp_norm_type": "preconditioned"}):  # which rules the fused form out
        plain = solve(problem_in(beta), nx, 20, options)
        assert reference.relative(quick.gather(), plain.gather()) < 1e-11
        histories = (each._record.diagnostics["residual_history"][:3] for each in (quick, plain))
        assert next(histories) == pytest.approx(next(histories), rel=1e-6)


@pytest.mark.two_or_three_ranks
@pytest.mark.parametrize("time_mesh", ["uniform", "graded"])
def test_a_separated_right_hand_side_and_huge_pages_change_nothing(monkeypatch, time_mesh):
    problem = problem_in([1.3, 1.8], time_mesh=time_mesh)
    plain = solve(problem, 9, 20).gather()
    monkeypatch.setattr(low_rank_data, "_LEAST_UNKNOWNS", 0)
    monkeypatch.setattr(linear, "LARGE", 0)
    assert reference.relative(solve(problem, 9, 20).gather(), plain) < 1e-11


@pytest.mark.two_or_three_ranks
@pytest.mark.parametrize("kappa", [1, "1 + x"])
def test_a_users_own_ksp_in_the_fast_ordering(kappa):
    problem = problem_in([1.3, 1.8], kappa=kappa)
    with AllAtOnceSystem(problem, 9, 12, ordering="fast") as system:
        options = {"pc_python_type": "blochtorrey.BilateralPC", "ksp_rtol": 1e-11}
        ksp, x = ksp_for(system.operator, pc_type="python", **options), system.rhs.duplicate()
        for source in (problem.source, "t"):
            system.update(source=source)
            ksp.solve(system.rhs, x)
            expected = solve(problem_in([1.3, 1.8], kappa=kappa, source=source), 9, 12).gather()
            assert reference.relative(system.gather(x), expected) < 1e-8
            assert (system.gather(x) == system.gather(x)).all()
        with pytest.raises(InputError, match="paper"):
            system.assemble()
        ksp.destroy()
