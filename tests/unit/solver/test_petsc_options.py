"""PETSc's own options that scale a system, raise errors or view its solution."""

import numpy as np
import pytest

import reference
from blochtorrey import NotConvergedError, Problem, solve
from blochtorrey.model.examples import example
from blochtorrey.runtime.petsc import PETSc

KEYS = {"alpha": 0.5, "beta": 1.5, "domain": [(0, 1)] * 2, "initial": "x*y*y"}


@pytest.mark.parametrize("more", [{"pc_type": "lu"}, {"pc_type": "ilu"}, {"solver": "stepping"}])
@pytest.mark.parametrize("data", [{}, {"reaction": "-u^3"}])
def test_diagonal_scaling_changes_no_answer(more, data):
    problem = Problem(**KEYS, **data)
    scaled = solve(problem, 5, 6, {**more, "ksp_diagonal_scale": True})
    assert reference.relative(scaled.gather(), solve(problem, 5, 6).gather()) < 1e-8


@pytest.mark.parametrize(
    ("options", "data"),
    [
        ({"ksp_max_it": 1, "ksp_error_if_not_converged": True}, {}),
        ({"start_ksp_max_it": 1, "start_ksp_error_if_not_converged": True}, {}),
        ({"snes_max_it": 0, "snes_error_if_not_converged": True}, {"reaction": "-9*u^3"}),
    ],
)
def test_asking_petsc_for_an_error_still_gives_a_report(options, data):
    with pytest.raises(NotConvergedError) as failure:
        solve(Problem(**KEYS, **data), 9, 6, options)
    assert failure.value.report["reason"].startswith("DIVERGED")


@pytest.mark.parametrize(("name", "reaction"), [("ksp", None), ("snes", "-u^3")])
def test_a_viewed_solution_has_the_papers_ordering(tmp_path, name, reaction):
    options = {f"{name}_view_solution": f"binary:{tmp_path / 'u'}"}
    u = solve(example("3", reaction=reaction), (5, 4), 6, options).gather()
    viewed = PETSc.Vec().load(PETSc.Viewer().createBinary(str(tmp_path / "u")))
    assert viewed.array_r == pytest.approx(np.moveaxis(reference.interior(u)[2:], 0, -1).ravel())
