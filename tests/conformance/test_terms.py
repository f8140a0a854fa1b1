"""The space operator and each of its terms, against dense matrices and against their own claims."""

import numpy as np
import pytest
from media import MEDIA, NT, opened
from scipy import linalg

from blochtorrey import Problem, solve
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.space import ADDED_TERMS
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


def test_products_and_diagonals_are_those_of_the_entries(case):
    x, space = case.random(), case.system.space
    for term in (space, *space.terms):
        matrices = dense(term, case.layout, NT - 1)
        assert case.agrees(product(case, term, x), np.einsum("tij,tj->ti", matrices, x))
        assert case.agrees(product(case, term, x, True), np.einsum("tji,tj->ti", matrices, x))
        assert case.agrees(product(case, term, x[:1]), matrices @ x[0])
        assert case.agrees(product(case, term, x[1:2], levels=slice(1, 2)), matrices[1] @ x[1])
        assert case.agrees(case.whole(term.diagonal()), np.einsum("tii->ti", matrices))


def test_terms_are_what_they_say(case):
    space, reference = case.system.space, case.reference
    weights = case.whole(space.weights(ALL_LEVELS))[:, :, None]
    apart = np.abs(reference.indices[:, None] - reference.indices)
    is_near = np.minimum(apart, reference.shape - apart).sum(axis=2) <= 1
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


@pytest.mark.parametrize("name", ["drift", "drift on a ring"])
@pytest.mark.parametrize("options", [{}, {"pc_type": "lu"}, {"window": 1}], ids=str)
def test_a_registered_term_is_solved_for(name, options):
    with opened(name) as case:
        u = solve(case.problem, case.nx, NT, options).gather()
    assert difference(case.reference.at_unknowns(u), case.reference.solution()) < 1e-7


@pytest.mark.parametrize(
    "keys", [{}, {"kappa": "1 + x*y", "diffusion_form": "conservative"}], ids=str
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
    x, matrices = np.random.default_rng(0).normal(size=(2, 60)), dense(term, layout, 2)
    for transpose, pattern in ((False, "tij,tj->ti"), (True, "tji,tj->ti")):
        out = np.zeros((2, *layout.shape))
        term.add_product(ALL_LEVELS, layout.own(x.reshape(2, *layout.points)), out, transpose)
        assert layout.whole(out).reshape(2, -1) == pytest.approx(np.einsum(pattern, matrices, x))
