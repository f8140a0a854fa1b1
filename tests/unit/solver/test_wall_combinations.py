"""Walls together with the other features, against dense or direct solutions."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from blochtorrey import AllAtOnceSystem, BilateralPC, InputError, load, save, solve
from blochtorrey.runtime.options_file import as_dictionary
from blochtorrey.runtime.petsc import PETSc
from wall_cases import FLUX, MIRROR, case, dense_solution, faces
from wall_reference import difference


def cases(default, *others):
    return [default, *(pytest.param(other, marks=pytest.mark.large) for other in others)]


OTHERS = ("corner", "conservative in time", "formula on the wall", "reflecting image")
METHODS = {
    **{name: f"{name}.opts" for name in ("fastest", "gmres", "lu", "stepping", "unpreconditioned")},
    "windows": {"window": 1},
    "compressed": {"time_basis": "compressed"},
    "bicg": {"ksp_type": "bicg"},
    "symmetric": {"ksp_type": "gmres", "ksp_pc_side": "symmetric"},
    "fast_l1": {"start_solver": "fast_l1"},
}
REACTIONS = {
    "linear": lambda u, *at: -2 * u,
    "fisher": lambda u, *at: u * (1 - u / 3),
    "stiff": lambda u, *at: -100 * u**3,
}


def error_of(name, options, **more):
    problem, nx, nt, dense = case(name, **more)
    options = as_dictionary(options) if isinstance(options, str) else options
    u = solve(problem, nx, nt, options).gather()
    return difference(dense.at_unknowns(u), dense_solution(name, **more))


@pytest.mark.parametrize("name", cases("reflecting wall", "corner", "valued image"))
@pytest.mark.parametrize("method", METHODS)
def test_methods(name, method):
    assert error_of(name, METHODS[method]) < 1e-6


def test_the_papers_method_takes_any_faces_but_no_region():
    assert error_of("corner", "paper.opts") < 1e-7
    with pytest.raises(InputError, match="a region or the conservative form doesn't use"):
        error_of("valued image", "paper.opts")


@pytest.mark.parametrize("name", cases("reflecting wall", *OTHERS))
@pytest.mark.parametrize("reaction", REACTIONS)
def test_reactions(name, reaction):
    assert error_of(name, {}, reaction=REACTIONS[reaction]) < 1e-6


@pytest.mark.parametrize("name", cases("valued wall on a ring", *OTHERS))
def test_graded_levels_fitted_points_and_times_in_windows(name):
    problem, nx, *_ = case(name)
    problem = replace(problem, time_mesh="graded", space_mesh="fitted", times=[0.33, 0.7])
    direct, windows = (solve(problem, nx, 6, o) for o in (as_dictionary("lu.opts"), {"window": 4}))
    assert difference(windows.gather(), direct.gather()) < 1e-7
    assert windows.integral == pytest.approx(direct.integral)


@pytest.mark.parametrize("ordering", ["paper", "fast"])
@pytest.mark.parametrize("name", cases("channel", "formula on the wall", "image off the grid"))
def test_a_system_is_updated(name, ordering):
    problem, nx, nt, dense = case(name)
    others = {
        face: {dict: {"flux": 3}, str: data}.get(type(data), "t")
        for face, data in problem.boundary.items()
    }
    with AllAtOnceSystem(replace(problem, boundary=others), nx, nt, ordering=ordering) as system:
        system.update(boundary=problem.boundary)
        ksp, x = PETSc.KSP().create(), system.rhs.duplicate()
        ksp.setOperators(system.operator)
        ksp.setTolerances(rtol=1e-11)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(BilateralPC())
        ksp.solve(system.rhs, x)
        assert difference(dense.at_unknowns(system.gather(x)), dense_solution(name)) < 1e-6
        with pytest.raises(InputError, match="another kind of face"):
            system.update(boundary=None)
        ksp.destroy()


def test_a_solution_is_saved_and_pickled(tmp_path):
    solution = solve(*case("image off the grid")[:3])
    save(solution, tmp_path / "u.h5")
    assert difference(np.asarray(load(tmp_path / "u.h5").u), solution.gather()) == 0
    copy = pickle.loads(pickle.dumps(solution))
    assert difference(copy.at(0.3), solution.at(0.3)) == 0
    assert np.array_equal(copy.integral, solution.integral)


def test_a_checkpoint_serves_only_its_own_walls(stopped_run):
    keys = {"region": "x < 0.8", "diffusion_form": "conservative", "kappa": "1 + x"}
    problem = replace(case("mirrors")[0], **keys, **faces((FLUX, None), region=MIRROR))
    restart = {"restart": stopped_run(problem, 8, 6, {"window": 2}, at_level=4)}
    resumed, whole = solve(problem, 8, 6, restart), solve(problem, 8, 6)
    assert difference(resumed.gather(), whole.gather()) < 1e-7
    assert resumed.integral == pytest.approx(whole.integral)
    changes = {
        "region": {"region": "x < 0.801"},
        "boundary.region": faces((FLUX, None)),
        "boundary.x_min.flux": faces(({"flux": 1}, None), region=MIRROR),
        "boundary.x_max": faces((FLUX, MIRROR), region=MIRROR),
        "diffusion_form": {"diffusion_form": "pointwise"},
    }
    for cause, change in changes.items():
        with pytest.raises(InputError, match=f"differs in .*{cause}"):
            solve(replace(problem, **change), 8, 6, restart)
