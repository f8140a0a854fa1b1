"""Each level solver, in every medium that it suits and with every kind of real shift."""

import numpy as np
import pytest
from dense_lu import DenseLU
from media import MEDIA, NT, opened, registered
from scipy import linalg

from blochtorrey import solve
from blochtorrey.discrete.equation import Window
from blochtorrey.discrete.shift import LevelShift, WindowShift
from blochtorrey.discrete.terms.diagonal import ReactionSlope
from blochtorrey.discrete.terms.term import FIRST_LEVEL
from blochtorrey.numerics.schur_time import SchurTimeMatrix
from blochtorrey.shells.level.choice import LEVEL_SOLVERS, choose_level_solver, make_level_solver
from blochtorrey.shells.level.gohberg_semencul import Toeplitz
from blochtorrey.shells.level.solver import LevelSettings
from wall_reference import difference

pytestmark = pytest.mark.two_or_three_ranks

CLOSED = ["mirrors", "ring", "conservative, closed", "reflecting image", "insulator"]
CLOSED += ["membranes on a ring", "membrane across x"]
SCHUR = np.array([[0.5, 0.2, -0.1], [0, 0.3, 0.4], [0, -0.2, 0.3]])


def sines(case):
    return ("sine",) * len(case.nx)


def stiffened(case):
    """The system of the first level, with a reaction whose slope spans eight orders."""
    main = case.equation.timeline.main
    slope = ReactionSlope(case.equation.grid, 1, is_stiff=True)
    values = np.geomspace(1e-2, 1e6, case.forcing.shape[1]) * case.reference.counted
    slope.values[...] = case.own(values[None])
    slope.update_means()
    return case.equation.system(Window(main, main.unknown[:1])).plus(slope), values


def shifted_systems(case):
    """Systems, each with a shift and with the dense A + K, whose unknowns are [level, point]."""
    system, matrices, points = case.system, case.matrices, np.eye(case.forcing.shape[1])
    modes, time = system.space.modes(sines(case)), case.reference._time_matrix()
    space = linalg.block_diag(*matrices)
    yield system, system.shift(sines(case)), np.kron(time, points) + space
    yield system, LevelShift(modes, 0.4, levels=FIRST_LEVEL), 0.4 * points + matrices[0]
    if not np.ptp(matrices, axis=0).any():
        compressed = WindowShift(modes, SchurTimeMatrix(SCHUR, system.time.matrix.weights))
        yield system, compressed, np.kron(SCHUR, points) + space
    stiff, slopes = stiffened(case)
    yield stiff, stiff.shift(sines(case)), matrices[0] + np.diag(time[0, 0] + slopes)


def solvers(case):
    for system, shift, matrix in shifted_systems(case):
        kinds = [kind for kind in (*LEVEL_SOLVERS, DenseLU) if kind.suits(system.medium)]
        for kind in kinds[:1] if system.medium.is_stiff else kinds:
            yield make_level_solver(kind, system, LevelSettings(sines(case))), shift, matrix


def applied(case, operation, shift, x, transpose=False):
    given = case.own(x.reshape(-1, case.forcing.shape[1]))
    before, out = given.copy(), np.full_like(given, np.nan)
    operation(shift, given, out, transpose)
    assert not case.layout.anywhere((given != before).any())
    return case.whole(out).ravel()


def test_solves_and_their_transposes(case):
    for solver, shift, matrix in solvers(case):
        x, y = np.random.default_rng(0).normal(size=(2, len(matrix)))
        for operation in (solver.solve_left, solver.solve):
            image = applied(case, operation, shift, x)
            assert applied(case, operation, shift, y, True) @ x == pytest.approx(y @ image)
        if solver.is_exact and not np.ptp(case.matrices, axis=0).any():
            assert case.agrees(image, np.linalg.solve(matrix, x))
        # P_l⁻¹ and then P_r⁻¹ are the whole inverse.
        left = case.own(
            applied(case, solver.solve_left, shift, x).reshape(-1, case.forcing.shape[1])
        )
        shift.apply_right(left, -1)
        assert case.agrees(case.whole(left).ravel(), image)


def test_the_chosen_solver_clusters_the_eigenvalues(case):
    system, shift, matrix = list(shifted_systems(case))[1]
    solver = make_level_solver(
        choose_level_solver(system.medium, LEVEL_SOLVERS), system, LevelSettings(sines(case))
    )
    values = linalg.eigvals([applied(case, solver.solve, shift, column) for column in matrix.T])
    assert values.real.min() > 0.1 and np.abs(values).max() < 10


@pytest.mark.parametrize("case", CLOSED, indirect=True)
def test_solvers_conserve_mass_between_closed_walls(case):
    """Under the weights of a conservative K, the sum of (A + K) u is that of A u."""
    space = case.system.space
    assert space.is_conservative
    weights = case.whole(space.weights(FIRST_LEVEL))[0]
    for solver, shift, matrix in solvers(case):
        if not solver.follows_reaction:
            x = case.random(levels=len(matrix) // len(weights))
            image = (matrix @ applied(case, solver.solve, shift, x)).reshape(x.shape)
            assert case.agrees(image @ weights, x @ weights)


def test_every_solver_is_chosen_in_some_medium():
    chosen = set()
    for name in MEDIA:
        with opened(name) as case:
            for system in (case.system, stiffened(case)[0]):
                chosen.add(choose_level_solver(system.medium, LEVEL_SOLVERS))
    assert chosen == set(LEVEL_SOLVERS)


def test_one_column_gives_a_toeplitz_inverse():
    with opened("the paper's") as case:
        system, shift, matrix = list(shifted_systems(case))[1]
        inverse, x = np.linalg.inv(matrix), case.random(levels=1)
        assert Toeplitz.suits(system.medium)
        solver = Toeplitz(system, case.own(inverse[:1]))
        assert case.agrees(applied(case, solver.solve, shift, x), inverse @ x[0])


def test_a_registered_solver_is_planned_and_used():
    with opened("reflecting wall") as case:
        assert solve(case.problem, case.nx, NT).iterations > 1
        with registered(DenseLU):
            solution = solve(case.problem, case.nx, NT)
    assert solution.iterations == 0
    assert (
        difference(case.reference.at_unknowns(solution.gather()), case.reference.solution()) < 1e-6
    )
