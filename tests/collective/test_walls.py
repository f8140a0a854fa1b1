"""Matrices, preconditioners and solutions with walls, against dense ones from the definitions."""

import itertools
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

import reference
from blochtorrey import AllAtOnceSystem, Problem, solve
from blochtorrey.discrete.axes import circulant, mixed_faces
from blochtorrey.numerics import bases
from petsc_tools import WORLD, applied, ksp_for, whole
from wall_cases import (
    BOXES,
    CASES,
    COMB,
    CONSERVATIVE,
    EXCHANGES,
    FLUX,
    MIRROR,
    PLANE,
    RING,
    built,
    case,
    dense_solution,
    faces,
    layers,
    smooth,
)
from wall_reference import difference

pytestmark = pytest.mark.two_or_three_ranks


USUAL = [
    "conservative, two points",
    "conservative in time",
    "formula on the wall",
    "valued wall, two points",
    "reflecting wall with faces",
]


def by_default(chosen, cases):
    return [pytest.param(*c, marks=() if c in chosen else pytest.mark.large) for c in cases]


def as_on_long_axes(monkeypatch):
    monkeypatch.setattr(circulant, "LARGEST_DENSE", 0)
    monkeypatch.setattr(mixed_faces, "LARGEST_DENSE", 0)
    monkeypatch.setattr(bases, "is_fft_quicker", lambda *sizes: True)


def agrees(operation, matrix, dense, tolerance=1e-9):
    x = np.random.default_rng(0).normal(size=len(dense))
    return reference.relative(applied(operation, matrix, x), dense @ x) < tolerance


def check_matrices(system, dense, tolerance=1e-9):
    assembled = system.assemble("aij")
    assert assembled.getInfo()["mallocs"] == 0
    for matrix in (system.operator, assembled, system.assemble("dense")):
        assert agrees(matrix.mult, matrix, dense, tolerance)
        assert agrees(matrix.multTranspose, matrix, dense.T, tolerance)
        assert whole(matrix.getDiagonal()) == pytest.approx(np.diag(dense), rel=tolerance)


def preconditioner(system, name, **options):
    kind = f"blochtorrey.{name}"
    return ksp_for(system.operator, pc_type="python", pc_python_type=kind, **options).getPC()


@pytest.mark.parametrize(
    ("name", "is_long"),
    by_default(
        [("channel", False), ("low mirror", False), ("corner", True), ("3d", True)],
        itertools.product(BOXES, [False, True]),
    ),
)
def test_faces_with_a_constant_kappa(monkeypatch, name, is_long):
    if is_long:
        as_on_long_axes(monkeypatch)
    problem, nx, nt, dense = case(name)
    matrix, (product, right) = dense.matrix(), dense.preconditioner(half_sines=is_long)
    inverses = {"BilateralPC": np.linalg.inv(product), "RightPC": np.linalg.inv(right)}
    inverses["LeftPC"] = right @ inverses["BilateralPC"]
    with AllAtOnceSystem(problem, nx, nt) as system:
        check_matrices(system, matrix)
        for kind, inverse in inverses.items():
            pc = preconditioner(system, kind)
            assert agrees(pc.apply, system.operator, inverse)
            assert agrees(pc.applyTranspose, system.operator, inverse.T)
        exact = preconditioner(system, "BilateralPC", pc_bilateral_basis="eigen")
        assert agrees(exact.apply, system.operator, np.linalg.inv(matrix))
    u = solve(problem, nx, nt).gather()
    assert difference(dense.at_unknowns(u), dense_solution(name)) < 1e-7


@pytest.mark.parametrize(("name",), by_default([(name,) for name in USUAL], zip(EXCHANGES)))
def test_variable_kappa_and_regions(name):
    problem, nx, nt, dense = case(name)
    with AllAtOnceSystem(problem, nx, nt) as system:
        check_matrices(system, dense.matrix(), 1e-7 if dense.region else 1e-9)
        x, y = np.random.default_rng(1).normal(size=(2, system.rhs.getSize()))
        pcs = [preconditioner(system, f"{kind}PC") for kind in ("Left", "Right", "Bilateral")]
        images = [applied(pc.apply, system.operator, x) for pc in pcs]
        for pc, image in zip(pcs, images, strict=True):
            assert applied(pc.applyTranspose, system.operator, y) @ x == pytest.approx(y @ image)
        assert applied(pcs[1].apply, system.operator, images[0]) == pytest.approx(images[2])
    u = solve(problem, nx, nt).gather()
    assert difference(dense.at_unknowns(u), dense_solution(name)) < 1e-6


def check_preconditioner(problem, nx, nt, inverse):
    with AllAtOnceSystem(problem, nx, nt) as system:
        pc = preconditioner(system, "BilateralPC")
        assert agrees(pc.apply, system.operator, inverse, 1e-7)
        assert agrees(pc.applyTranspose, system.operator, inverse.T, 1e-7)


def test_the_preconditioner_of_the_conservative_form():
    def with_kappa(kappa):
        return built([1.6], [7], {"kappa": kappa, **CONSERVATIVE, **faces((1.0, 0.0))})

    *system, dense = with_kappa(smooth)
    values = dense.sampled(smooth, 0.0)
    middle = np.sqrt(values.min() * values.max())
    mean, opposite = with_kappa(middle)[3], with_kappa(lambda *at: middle**2 / smooth(*at))[3]
    box = np.linalg.inv(mean.preconditioner(half_sines=False)[0])
    check_preconditioner(*system, box + box @ (opposite.matrix() - mean.matrix()) @ box)


def test_the_preconditioner_of_a_reflecting_region():
    *system, dense = built([1.5, 2.0], [5, 4], {"region": PLANE, **faces(region=MIRROR)})
    closed = built([1.5, 2.0], [5, 4], faces((MIRROR, MIRROR), (MIRROR, MIRROR)))[3]
    box, shares = np.linalg.inv(closed.preconditioner(False)[0]), np.repeat(dense.volumes, 2)
    own_points = dense.matrix() * np.kron(np.eye(len(dense.points)), np.ones((2, 2)))
    inverse = (shares > 0)[:, None] * box * shares + np.linalg.inv(own_points) * (1 - shares)
    check_preconditioner(*system, inverse)


def test_the_preconditioner_of_a_valued_region():
    *system, dense = built([1.5, 2.0], [5, 4], {"region": PLANE})
    valued, _ = dense.preconditioner(half_sines=False)
    shares = np.repeat(dense.counted / (1 + dense.wall_stiffness()), 2)
    own_points = dense.matrix() * np.kron(np.eye(len(dense.points)), np.ones((2, 2)))
    inverse = shares[:, None] * np.linalg.inv(valued) * shares
    check_preconditioner(*system, inverse + np.linalg.inv(own_points) * (1 - shares**2))


def insulated(x, *others):
    return np.where(x < 0.4, 1e-4, 1.5)


EXACT = {
    "factors": ([2.0], [7], {"kappa": insulated, **CONSERVATIVE, **faces((MIRROR, FLUX))}),
    "eigenvectors": ([1.5], [7], {"kappa": insulated, **CONSERVATIVE, **faces((1.0, FLUX))}),
    "pieces": ([2.0, 2.0], [5, 4], {"region": COMB, "kappa": smooth, **faces(region=MIRROR)}),
    "valued wall": ([2.0, 2.0], [5, 4], {"region": PLANE, "kappa": [smooth, 2.0], **faces(RING)}),
}


@pytest.mark.parametrize("name", EXACT)
def test_a_wide_kappa_or_an_intricate_region_is_inverted_exactly(name):
    *system, dense = built(*EXACT[name], nt=11)
    check_preconditioner(*system, np.linalg.inv(dense.matrix()))


@pytest.mark.parametrize("name", ["factors", "eigenvectors"])
@pytest.mark.filterwarnings("ignore:kappa jumps")
def test_exact_solves_in_compressed_time(name):
    beta, nx, keys = EXACT[name]
    problem, nx, nt, dense = built(beta, nx, keys | {"source": 1.0, **faces(RING)}, nt=40)
    problem = replace(problem, kappa=lambda x: insulated(x))  # which shows that it has no t
    solution = solve(problem, nx, nt, {"time_basis": "compressed"})
    assert solution.report["time_functions"] < nt - 1 and solution.iterations <= 2
    assert difference(dense.at_unknowns(solution.gather()), dense.solution()) < 1e-7


@pytest.mark.parametrize("beta", [pytest.param(2.0, marks=pytest.mark.large), 1.5])
def test_fitted_neighbours_take_the_harmonic_mean(beta):
    keys = {"kappa": layers, "space_mesh": "fitted", **CONSERVATIVE, **faces((1.0, FLUX), RING)}
    problem, nx, nt, dense = built([beta, 1.7], [5, 3], keys)
    with AllAtOnceSystem(problem, nx, nt) as system:
        check_matrices(system, dense.matrix(), 3e-3)  # the reference's quadrature limits this


@pytest.mark.large
@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_solutions_with_products_by_fft(monkeypatch, name, is_long):
    if is_long:
        as_on_long_axes(monkeypatch)
    problem, nx, nt, dense = case(name)
    u = solve(problem, nx, nt, {"toeplitz_products": "fft"}).gather()
    assert difference(dense.at_unknowns(u), dense_solution(name)) < 1e-6


def test_a_heated_grain_keeps_its_heat_out_of_the_insulator():
    grain = "hypot(x - 0.45, y - 0.5) < 0.3"
    keys = {"kappa": f"where({grain}, 1, 1e-9)", "source": grain, "space_mesh": "fitted"}
    problem = Problem(
        alpha=1, beta=2, domain=[(0, 1)] * 2, initial=0, boundary=MIRROR, **keys, **CONSERVATIVE
    )
    with pytest.warns(UserWarning, match="low side") if WORLD.rank == 0 else nullcontext():
        solution = solve(problem, 12, 3)
    x, y = np.ix_(*solution.axes)
    assert solution.level(-1)[np.hypot(x - 0.45, y - 0.5) > 0.3] == pytest.approx(0, abs=1e-3)
    assert solution.integral[-1] == pytest.approx(np.pi * 0.3**2, rel=1e-3)
