"""The signal's matrix, its solvers, and its sharing among ranks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from blochtorrey import NotConvergedError, Problem, Scheme, signal
from blochtorrey.runtime.petsc import MPI
from petsc_tools import WORLD

BOX = Problem(
    alpha=0.7,
    beta=[1.6, 2],
    kappa=0.2,
    domain=[(0, 1), (0, 0.8)],
    initial="1 + x",
    boundary="reflecting",
)
AROUND = {"x_min": "periodic", "x_max": "periodic"}
MEDIA = {
    "box": replace(BOX, boundary={"x_min": 0, "x_max": "reflecting", "y_min": 0, "y_max": 0}),
    "periodic": replace(BOX, boundary="periodic", t2="1 + x*y"),
    "layers": replace(BOX, kappa="0.1 + x*y", diffusion_form="conservative", boundary="periodic"),
    "pores": replace(
        BOX, region="hypot(x - 0.4, y - 0.3) > 0.25", boundary={"region": "reflecting", **AROUND}
    ),
    "disc": replace(
        BOX, region="hypot(x - 0.5, y - 0.4) < 0.4", boundary={"region": 0}, t2="1 + y"
    ),
}
SOLVERS = {
    "default": {},
    "bicg": {"ksp_type": "bicg", "window": 5},  # it takes both transposes
    "lu": {"pc_type": "lu", "ksp_type": "preonly", "window": 3},
    "jacobi": {"pc_type": "jacobi", "ksp_type": "gmres", "window": 1},
    "fastest": {"pc_bilateral_basis": "auto", "time_basis": "auto"},
}


def values(problem, scheme, options, comm, nx=(6, 5), nt=8):
    result = signal(problem, scheme, nx, nt, options, comm, maps=True)
    return result.signal * np.exp(1j * result.phase), result.maps, result.report


@pytest.mark.two_or_three_ranks
@pytest.mark.parametrize(
    ("medium", "solver"),
    [
        pytest.param(
            medium, solver, marks=() if (i - j) % 5 < 1 + (j in (1, 2)) else pytest.mark.large
        )
        for i, medium in enumerate(MEDIA)
        for j, solver in enumerate(SOLVERS)
    ],
)
def test_a_split_grid_and_every_solver_give_one_signal(medium, solver, monkeypatch):
    scheme = Scheme(1e-5, [1, -1], 0.25, 1.0)
    expected, pictures, _ = values(MEDIA[medium], scheme, {}, MPI.COMM_SELF)
    monkeypatch.setattr("blochtorrey.mri.solver.scan.Scanner._team_count", lambda *_: 1)
    found, maps, report = values(MEDIA[medium], scheme, SOLVERS[solver], WORLD)
    assert found == pytest.approx(expected, abs=1e-7)
    assert maps == pytest.approx(pictures, abs=1e-6, nan_ok=True)
    assert solver == "jacobi" or report["iterations"] <= 20


@pytest.mark.parametrize("count", [1, 4])
def test_ranks_share_out_the_measurements(count):
    scheme = Scheme(1e-5, [[1, 0], [1, 1], [0, 1], [1, -2]][:count], 0.25, [1, 0.5, 1, 0.5][:count])
    alone, shared = (signal(BOX, scheme, 6, 8, comm=comm) for comm in (MPI.COMM_SELF, WORLD))
    assert shared.signal == pytest.approx(alone.signal, abs=1e-8)
    assert shared.phase == pytest.approx(alone.phase, abs=1e-8)


def test_one_team_that_fails_stops_all():
    scheme, options = Scheme([0, 1e-5], None, 0.25, 1), {"pc_type": "none", "ksp_max_it": 1}
    with pytest.raises(NotConvergedError, match="after 1 iterations") as failure:
        signal(replace(BOX, t2="1 + x"), scheme, 6, 8, options)
    assert failure.value.report["reason"].startswith("DIVERGED")


@pytest.mark.two_or_three_ranks
def test_a_periodic_lattice_against_its_matrix_exponential():
    """Each step to a neighbour adds the phase q h, with q = 20 t and back."""
    problem = replace(BOX, alpha=1, beta=2, domain=[(0, 1)], boundary="periodic", initial=1)
    problem = replace(problem, kappa="0.1 + x", diffusion_form="conservative", space_mesh="uniform")
    roots, w = np.sqrt(0.1 + (np.arange(8) + 0.5) / 8), np.ones(8)
    rates = 64 * np.roll(np.diag(roots * np.roll(roots, -1)), 1, axis=1)
    for q in 5 - np.abs(np.arange(-199.5, 200)) / 40:
        ahead = rates * np.exp(-1j * q / 8)
        w = linalg.expm((ahead + ahead.conj().T - np.diag((rates + rates.T).sum(1))) / 800) @ w
    found = signal(problem, Scheme(25e-6 / 6, None, 0.25, 0.25), 8, 128)
    assert found.signal == pytest.approx(abs(w.mean()), rel=1e-4)
