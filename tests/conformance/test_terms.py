"""The space operator and each of its terms, against dense matrices and against their own claims."""

import numpy as np
import pytest
from media import MEDIA, NT, opened, parted, registered
from new_terms import Absorption, Drift, Extended
from scipy import linalg

from blochtorrey import InputError, Problem, Scheme, load, save, signal, solve
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.space_operator import ADDED_TERMS
from blochtorrey.discrete.terms.term import ALL_LEVELS
from blochtorrey.model.sizes import Sizes
from blochtorrey.mri.equation.sample import Sample
from blochtorrey.mri.equation.terms import ComplexSpaceTerm
from blochtorrey.parallel.natural import NaturalOrder
from petsc_tools import WORLD
from wall_reference import difference

pytestmark = pytest.mark.two_or_three_ranks


def product(case, term, x, transpose=False, levels=ALL_LEVELS):
    out = case.own(before := case.random(1)[levels])
    term.add_product(levels, case.own(x), out, transpose)
    return case.whole(out) - before


def dense(term, layout, levels):
    """Its entries, indexed [level, row, column]. It must not couple levels."""
    own = term.entries(NaturalOrder(layout, levels))(slice(0, None)).toarray()
    whole = np.vstack(WORLD.allgather(own))
    blocks = np.array([whole[level::levels, level::levels] for level in range(levels)])
    assert np.count_nonzero(blocks) == np.count_nonzero(whole)
    return blocks


def test_the_space_operator_is_the_reference(case):
    assert case.agrees(dense(case.system.space, case.layout, NT - 1), case.matrices)


def test_products_and_diagonals_are_those_of_the_entries(any_case):
    case = any_case
    x, space = case.random(), case.system.space
    for term in (space, *space.terms):
        matrices = dense(term, case.layout, NT - 1)
        assert case.agrees(product(case, term, x), np.einsum("tij,tj->ti", matrices, x))
        assert case.agrees(product(case, term, x, True), np.einsum("tji,tj->ti", matrices, x))
        assert case.agrees(product(case, term, x[:1]), matrices @ x[0])
        assert case.agrees(product(case, term, x[1:2], levels=slice(1, 2)), matrices[1] @ x[1])
        assert case.agrees(case.whole(term.diagonal()), np.einsum("tii->ti", matrices))


def are_near(case):
    """Neighbours, or with compartments two cells whose neighbours may lie beside one membrane."""
    cells, copies = np.array(list(np.ndindex(case.layout.points))), case.layout.copies
    apart = np.abs(cells[:, None] // copies - cells // copies)
    steps = np.minimum(apart, np.floor_divide(case.layout.points, copies) - apart).sum(axis=2)
    return steps <= (1 if case.problem.compartments is None else 3)


def test_terms_are_what_they_say(any_case):
    case, space, is_near = any_case, any_case.system.space, are_near(any_case)
    weights = case.whole(space.weights(ALL_LEVELS))[:, :, None]
    for term in (space, *space.terms):
        matrices = dense(term, case.layout, NT - 1)
        weighted, zero = weights * matrices, pytest.approx(0, abs=1e-12 * np.abs(matrices).max())
        if term.is_symmetric:
            assert np.abs(weighted - weighted.swapaxes(1, 2)).max() == zero
        if term.is_conservative:
            assert np.abs([matrices.sum(axis=2), weighted.sum(axis=1)]).max() == zero
        if term.is_local:
            assert np.abs(matrices * ~is_near).max() == zero
        if term.is_constant_in_time:
            assert np.abs(matrices - matrices[0]).max() == zero
        low, high = term.eigenvalue_bounds()
        values = np.array([linalg.eigvals(matrix).real for matrix in matrices])
        assert low - 1e-9 * high <= values.min() and values.max() <= high * (1 + 1e-9)


def test_every_term_occurs_in_some_medium():
    missing = set(ADDED_TERMS)
    for name in MEDIA:
        with opened(name) as case:
            missing -= {type(term) for term in case.system.space.terms}
    assert not missing


@pytest.mark.parametrize("name", ["drift", "drift on a ring", "absorption", "membranes on a ring"])
@pytest.mark.parametrize("options", [{}, {"pc_type": "lu"}, {"window": 1}], ids=str)
@pytest.mark.filterwarnings("ignore:boundary")
def test_an_added_term_is_solved_for(name, options):
    with opened(name) as case:
        u = solve(case.problem, case.nx, NT, options).gather()
    assert difference(case.reference.at_unknowns(u), case.reference.solution()) < 1e-7


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"kappa": "1 + x*y", "diffusion_form": "conservative"},
        parted(2.0, ("hypot(x - 0.4, y - 0.1) < 0.45", 0.5), (None, 1.0)),
    ],
    ids=["plain", "conservative", "membrane"],
)
def test_a_signals_entries_are_those_of_its_products(keys):
    """For two measurements, each with its own Bloch shift at each of two levels."""
    around = {"y_min": "periodic", "y_max": "periodic", "x_min": "reflecting"}
    problem = Problem(
        alpha=0.7, beta=[1.6, 2], domain=[(0, 1)] * 2, initial=1, boundary=around, **keys
    )
    sample = Sample(problem, Mesh(problem, Sizes((3, 5), 2)), WORLD)
    layout = sample.layout.between(2, 2)
    term = ComplexSpaceTerm(sample, layout, {1: np.array([[0.3, -1.1], [0.7, 0.0]])}, 2)
    matrices = dense(term, layout, 2)
    x = np.random.default_rng(0).normal(size=matrices.shape[:2])
    for transpose, pattern in ((False, "tij,tj->ti"), (True, "tji,tj->ti")):
        out = np.zeros((2, *layout.shape))
        term.add_product(ALL_LEVELS, layout.own(x.reshape(2, *layout.points)), out, transpose)
        assert layout.whole(out).reshape(2, -1) == pytest.approx(np.einsum(pattern, matrices, x))


CLOSED = {"alpha": 1, "beta": 2, "domain": [(0, 1)], "initial": 1, "boundary": "reflecting"}


def test_a_tolerance_finds_a_pulse_in_a_terms_data():
    with registered(Absorption):
        solution = solve(Extended(**CLOSED, absorption="500*(0.41 < t < 0.412)"), tolerance=1e-2)
    assert solution.level(-1) == pytest.approx(np.exp(-1), rel=1e-2)


def test_a_terms_data_are_saved_and_tell_checkpoints_apart(tmp_path):
    folder = WORLD.bcast(tmp_path)
    with registered(Absorption):
        options = {"checkpoint": folder / "run.ckpt", "window": 2}
        save(solve(Extended(**CLOSED, absorption="1 + x"), 4, 8, options), folder / "u.h5")
        assert load(folder / "u.h5").attributes["absorption"] == "1 + x"
        with pytest.raises(InputError, match="differs in absorption"):
            solve(Extended(**CLOSED, absorption=50), 4, 8, {"restart": folder / "run.ckpt"})


def test_a_signal_takes_a_steady_diagonal_term_and_refuses_others():
    """At α = 1 an absorption σ is a relaxation with T₂ = 1/σ."""
    scheme, ring = Scheme([0, 2e-6], None, 0.25, 0.75), CLOSED | {"boundary": "periodic"}
    with registered(Absorption, Drift):
        found = signal(Extended(**ring, absorption="1 + sin(pi*x)^2"), scheme, tolerance=1e-3)
        for keys, cause in (({"absorption": "t"}, "constant in time"), ({"velocity": 1}, "take")):
            with pytest.raises(InputError, match=cause):
                signal(Extended(**ring, **keys), scheme, 4, 8)
    relaxed = signal(Problem(**ring, t2="1/(1 + sin(pi*x)^2)"), scheme, tolerance=1e-3)
    assert found.signal == pytest.approx(relaxed.signal, rel=2e-3)
