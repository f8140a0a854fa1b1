"""The public matrix and preconditioners against dense matrices from the paper's formulas."""

import numpy as np
import pytest

import reference
from blochtorrey import AllAtOnceSystem, InputError, Problem, solve
from petsc_tools import PETSc, applied, ksp_for, whole

CASES = {
    "1d": (0.35, [1.5], [1.0], [(-1, 1)], 1.0, [12], 35),
    "smallest": (0.5, [1.2], [2.0], [(0, 1)], 0.3, [2], 2),
    "classical": (1.0, [2.0], [0.7], [(0, 3)], 2.0, [7], 5),
    "2d": (0.9, [1.9, 1.3], [0.5, 2.0], [(0, 1), (-1, 2)], 0.5, [7, 6], 4),
    "thin": (0.2, [1.4, 2.0], [1.0, 1.0], [(0, 1), (0, 1)], 1.0, [2, 11], 3),
    "3d": (0.6, [1.1, 1.7, 1.5], [1.0, 0.2, 3.0], [(0, 1), (0, 2), (0, 1)], 1.0, [4, 3, 5], 4),
}


@pytest.fixture(params=CASES)
def pair(request):
    alpha, beta, kappa, domain, t_final, nx, nt = CASES[request.param]
    problem = Problem(
        alpha=alpha, beta=beta, kappa=kappa, domain=domain, t_final=t_final, initial=1
    )
    with AllAtOnceSystem(problem, nx, nt) as system:
        yield system, reference.Dense(*CASES[request.param])


def agrees(operation, matrix, dense, tolerance=1e-12):
    x = np.random.default_rng(0).normal(size=len(dense))
    return reference.relative(applied(operation, matrix, x), dense @ x) < tolerance


def test_matrix(pair):
    system, dense = pair
    for matrix in (system.operator, system.assemble("aij"), system.assemble("dense")):
        assert agrees(matrix.mult, matrix, dense.matrix)
        assert agrees(matrix.multTranspose, matrix, dense.matrix.T)
        assert whole(matrix.getDiagonal()) == pytest.approx(np.diag(dense.matrix), rel=1e-13)


@pytest.mark.two_or_three_ranks
@pytest.mark.parametrize("name", ["LeftPC", "RightPC", "BilateralPC"])
def test_preconditioners(pair, name):
    system, dense = pair
    factor = {"LeftPC": dense.left, "RightPC": dense.right}.get(name, dense.left @ dense.right)
    ksp = ksp_for(system.operator, pc_type="python", pc_python_type=f"blochtorrey.{name}")
    pc = ksp.getPC()
    assert agrees(pc.apply, system.operator, np.linalg.inv(factor))
    assert agrees(pc.applyTranspose, system.operator, np.linalg.inv(factor).T)
    if name == "BilateralPC":
        assert agrees(pc.applySymmetricLeft, system.operator, np.linalg.inv(dense.left))
        assert agrees(pc.applySymmetricRight, system.operator, np.linalg.inv(dense.right))
    ksp.destroy()


@pytest.mark.two_or_three_ranks
def test_eigen_basis_is_the_exact_inverse(pair):
    system, dense = pair
    options = {"pc_python_type": "blochtorrey.BilateralPC", "pc_bilateral_basis": "eigen"}
    ksp = ksp_for(system.assemble(), pc_type="python", **options)
    assert agrees(ksp.getPC().apply, system.operator, np.linalg.inv(dense.matrix))
    ksp.destroy()


def test_the_default_iterates_on_the_papers_split_system():
    alpha, beta, kappa, domain, t_final, nx, nt = CASES["2d"]
    problem = Problem(
        alpha=alpha, beta=beta, kappa=kappa, domain=domain, t_final=t_final, initial=1
    )
    dense = reference.Dense(*CASES["2d"])
    with AllAtOnceSystem(problem, nx, nt) as system:
        residual = np.linalg.solve(dense.left, whole(system.rhs))
    split = np.linalg.solve(dense.left, dense.matrix) @ np.linalg.inv(dense.right)
    image = split @ residual
    halfway = residual - (residual @ residual) / (residual @ image) * image
    image = split @ halfway
    after_one = halfway - (image @ halfway) / (image @ image) * image
    for options in ({}, {"toeplitz_products": "fft", "pc_bilateral_time_solve": "bini"}):
        history = solve(problem, nx, nt, options)._record.diagnostics["residual_history"]
        assert history[:2] == pytest.approx(np.linalg.norm([residual, after_one], axis=1), rel=1e-6)


def test_variable_kappa_matrix_transposes_and_assembles():
    kappa = ["1 + x + t", lambda y: 2 - y]
    problem = Problem(alpha=0.4, beta=[1.5, 1.8], kappa=kappa, domain=[(0, 1)] * 2, initial=1)
    nx, nt = [5, 4], 4
    x, y, t = np.meshgrid(np.arange(1, 5) / 5, np.arange(1, 4) / 4, [0.5, 0.75, 1], indexing="ij")
    dense = np.kron(np.eye(12), reference.l2_matrix(0.4, nt, 1 / nt)[:, 2:])
    for axis, (beta, factor) in enumerate([(1.5, 1 + x + t), (1.8, 2 - y)]):
        space = reference.on_axis(reference.riesz(beta, nx[axis]), axis, nx) * nx[axis] ** beta
        dense += factor.reshape(-1, 1) * np.kron(space, np.eye(3))
    dense /= 5**1.5
    with AllAtOnceSystem(problem, nx, nt) as system:
        for matrix in (system.operator, system.assemble()):
            assert agrees(matrix.mult, matrix, dense)
            assert agrees(matrix.multTranspose, matrix, dense.T)
        ksp = ksp_for(system.operator, pc_type="python", pc_python_type="blochtorrey.BilateralPC")
        columns = [applied(ksp.getPC().apply, system.operator, unit) for unit in np.eye(36)]
        assert agrees(ksp.getPC().applyTranspose, system.operator, np.array(columns))
        ksp.destroy()


def test_one_set_up_serves_many_right_hand_sides():
    keys = {"alpha": 0.5, "beta": 1.6, "domain": [(0, 1), (0, 1)]}
    with AllAtOnceSystem(Problem(**keys, initial=0), 6, 5) as system:
        options = {"pc_python_type": "blochtorrey.BilateralPC", "ksp_rtol": 1e-12}
        ksp = ksp_for(system.operator, pc_type="python", **options)
        x = system.operator.createVecRight()
        for data in ({"initial": "x*y"}, {"initial": 0, "source": "t", "boundary": {"x_max": 2}}):
            system.update(**data)
            ksp.solve(system.rhs, x)
            expected = solve(Problem(**keys, **data), 6, 5).gather()
            assert reference.relative(system.gather(x), expected) < 1e-8
        with pytest.raises(InputError, match="initial, source, boundary"):
            system.update(kappa=2)
        ksp.destroy()


def test_a_preconditioner_on_a_foreign_matrix_says_so():
    matrix = PETSc.Mat().createAIJ((4, 4), nnz=1)
    matrix.assemble()
    with pytest.raises((InputError, PETSc.Error)) as raised:
        ksp_for(matrix, pc_type="python", pc_python_type="blochtorrey.BilateralPC")
    assert "AllAtOnceSystem" in str(raised.value.__cause__ or raised.value)
