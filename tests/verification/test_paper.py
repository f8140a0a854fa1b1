"""The paper's tables and figures."""

import math

import numpy as np
import pytest

import reference
from blochtorrey import solve
from blochtorrey.model.examples import example
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime.options_file import as_dictionary
from blochtorrey.studies.paper_figures import weight_differences
from blochtorrey.studies.paper_tables import published
from blochtorrey.studies.spectrum import Spectrum


def rows(number, largest=math.inf, large=math.inf):
    """The rows with nx up to `largest`. Those from nx = `large` on run only with --all."""
    name = "112233"[number - 1]
    return [
        pytest.param(
            example(name, alpha=row["alpha"], beta=row["beta"]),
            row,
            id=f"table{number}-{row['alpha']}-{row.get('nx') or row['nt']}",
            marks=[pytest.mark.large] if row.get("nx", 0) >= large else [],
        )
        for row in published(number)
        if row.get("nx", 0) <= largest
    ]


@pytest.mark.parametrize(("problem", "row"), rows(1) + rows(2))
def test_errors(problem, row):
    nt = row.get("nt", 1024)
    report = solve(problem, row.get("nx") or math.ceil(nt ** ((3 - row["alpha"]) / 2)), nt).report
    assert report["error_max"] == pytest.approx(row["err_max"], rel=5e-4)
    assert report["error_l2"] == pytest.approx(row["err_l2"], rel=5e-4)


@pytest.mark.parametrize(("problem", "row"), rows(3, large=1024) + rows(5, large=128))
def test_iterations_at_every_size(problem, row):
    assert (
        row["pc_iter2"] - 2
        <= solve(problem, row["nx"], row["nx"]).iterations
        <= row["pc_iter2"] + 1
    )


@pytest.mark.parametrize(("problem", "row"), rows(3, 512, large=512) + rows(5, 64, large=64))
def test_the_algorithm_as_printed(problem, row):
    printed = solve(problem, row["nx"], row["nx"], as_dictionary("paper.opts"))
    assert row["pc_iter1"] - 2 <= printed.report["start_iterations"] <= row["pc_iter1"] + 2
    assert printed.iterations <= row["pc_iter2"] + 1
    default = solve(problem, row["nx"], row["nx"])
    assert reference.relative(printed.gather(), default.gather()) < 1e-7


@pytest.mark.parametrize(("problem", "row"), rows(3, 256, large=256)[:6] + rows(5, 32)[:6])
def test_unpreconditioned_counts_grow_as_the_papers(problem, row):
    count = solve(problem, row["nx"], row["nx"], {"pc_type": "none"}).iterations
    assert count == pytest.approx(row["plain_iter2"], rel=0.3)


@pytest.mark.parametrize(("problem", "row"), rows(4) + rows(6))
def test_condition_numbers(problem, row):
    misprints = {(2, 0.2, 8): (15.08, 1.10), (2, 0.9, 16): (83.66, 1.05)}
    printed = (row["cond_plain"], row["cond_preconditioned"])
    expected = misprints.get((len(problem.domain), row["alpha"], row["nx"]), printed)
    spectrum = Spectrum(problem, Sizes.checked(problem, row["nx"], row["nx"]))
    assert spectrum.condition_numbers() == pytest.approx(expected, abs=0.015)


def test_eigenvalues_are_those_of_the_dense_operators():
    problem = example("3", alpha=0.9, beta=1.9)
    dense = reference.Dense(0.9, [1.9] * 2, [0.5] * 2, problem.domain, 1.0, [5, 4], 3)
    left, right = np.linalg.inv(dense.left), np.linalg.inv(dense.right)
    operators = [
        dense.matrix,
        left @ dense.matrix,
        dense.matrix @ right,
        left @ dense.matrix @ right,
    ]
    for ours, operator in zip(
        Spectrum(problem, Sizes((5, 4), 3)).eigenvalues(), operators, strict=True
    ):
        assert np.sort(ours.real) == pytest.approx(np.sort(np.linalg.eigvals(operator).real))


def test_figure_1_shows_the_weights_of_lemma_3_2():
    c = reference.c
    expected = (c(0.3, 9, 2) - c(0.3, 9, 1), c(0.3, 3, 2) - c(0.3, 9, 1))
    assert weight_differences(0.3) == pytest.approx([float(value) for value in expected])


def test_the_cube_converges_with_order_two():
    errors = [
        solve(example("cube", beta=[1.3, 1.6, 2]), n, 32).report["error_max"] for n in (12, 24)
    ]
    assert 1.85 < math.log2(errors[0] / errors[1]) < 2.25
