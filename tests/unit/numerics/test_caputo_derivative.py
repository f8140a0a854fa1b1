"""The Caputo derivative: its weights, levels and history, and fast products and solves."""

import itertools

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import reference
from blochtorrey.numerics import time_matrix
from blochtorrey.numerics.caputo import CaputoWeights, UniformWeights
from blochtorrey.numerics.exponentials import exponential_sum
from blochtorrey.numerics.history import History
from blochtorrey.numerics.time_fft import BiniInverse, FftTimeMatrix
from blochtorrey.numerics.time_matrix import TimeMatrix
from blochtorrey.numerics.time_mesh import default_grading, graded_levels, start_steps


def uniform(alpha, nt):
    return TimeMatrix(UniformWeights(alpha, 1 / nt, nt, 2, 1.0), range(2, nt + 1))


def graded(alpha, nt):
    levels = graded_levels(nt, default_grading(alpha))
    return TimeMatrix(CaputoWeights(alpha, levels, 2, 1.0), range(2, nt + 1))


@pytest.mark.parametrize("alpha", [0.01, 0.35, 0.9, 1.0])
@pytest.mark.parametrize("nt", [2, 3, 4, 9])
def test_weights_equal_the_papers(alpha, nt):
    every = np.arange(nt + 1)
    for degree, expected in ((1, reference.l1_matrix), (2, reference.l2_matrix)):
        weights = UniformWeights(alpha, 0.3, nt, degree, 1.0)
        rows = every[degree:]
        assert reference.relative(weights.block(rows, every), expected(alpha, nt, 0.3)) < 1e-14
        assert weights.diagonal(rows) == pytest.approx(np.diag(weights.block(rows, rows)))


@pytest.mark.parametrize("alpha", [0.05, 0.999])
def test_weights_keep_twelve_digits_at_a_million_steps(alpha):
    nt = 10**6
    weights = CaputoWeights(alpha, np.arange(nt + 1.0), 2, 1.0)
    for level in (10**4, 10**5, nt):
        columns = np.array([0, 1, 2, 3, 4, level // 2, level - 5, level - 1, level])
        expected = [reference.l2_weight(alpha, level, int(k)) for k in columns]
        assert weights.block(np.array([level]), columns)[0] == pytest.approx(expected, 1e-12, 0)


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(st.floats(0.05, 1), st.integers(2, 40), st.floats(1, 6))
def test_graded_weights_differentiate_parabolas_exactly(alpha, nt, grading):
    t = graded_levels(nt, grading)
    block = CaputoWeights(alpha, t, 2, 1.0).block(np.arange(2, nt + 1), np.arange(nt + 1))
    assert (np.abs(block.sum(axis=1)) < 1e-13 * np.abs(block).max(axis=1)).all()
    for power in (1, 2):
        factor = float(mpmath.gamma(power + 1) / mpmath.gamma(power + 1 - alpha))
        assert block @ t**power == pytest.approx(factor * t[2:] ** (power - alpha), rel=1e-11)


@pytest.mark.parametrize("make", [uniform, graded])
@pytest.mark.parametrize(
    ("alpha", "nt"), [(0.05, 700), (0.5, 2), (0.5, 131), (0.9, 1100), (1, 300)]
)
@pytest.mark.parametrize("transpose", [False, True])
def test_compressed_products_and_solves_equal_dense_ones(make, alpha, nt, transpose):
    matrix = make(alpha, nt)
    dense = matrix.dense().T if transpose else matrix.dense()
    x = np.random.default_rng(0).normal(size=(nt - 1, 3))
    out = np.empty_like(x)
    matrix.multiply(x, out, transpose)
    assert (np.abs(out - dense @ x) < 1e-12 * np.abs(dense).sum(axis=1, keepdims=True)).all()

    shifts, extra = np.array([0.1, 10.0, 1e4]), np.linspace(0, 1, nt - 1)
    out = x.copy()
    matrix.solve(out, out, transpose, shifts, extra=extra)
    for k, shift in enumerate(shifts):
        shifted = dense + np.diag(shift + extra)
        expected = linalg.solve_triangular(shifted, x[:, k], lower=not transpose)
        assert reference.relative(out[:, k], expected) < 1e-11


@pytest.mark.parametrize("alpha", [0.1, 0.9])
def test_a_long_run_still_differentiates_a_parabola(alpha):
    nt = 40_000
    matrix, t = uniform(alpha, nt), np.linspace(0, 1, nt + 1)
    out = np.empty((nt - 1, 1))
    matrix.multiply(t[2:, None] ** 2, out)
    out += matrix.weights.block(np.arange(2, nt + 1), np.array([1])) * t[1] ** 2
    exact = 2 / float(mpmath.gamma(3 - alpha)) * t[2:] ** (2 - alpha)
    assert np.abs(out[:, 0] - exact).max() < 1e-13 * nt**alpha


def test_a_column_keeps_ten_digits_at_a_million_steps():
    nt = 10**6
    x, out = np.eye(nt - 1, 1, -1), np.empty((nt - 1, 1))
    uniform(0.7, nt).multiply(x, out)
    levels = np.array([3, 4, 20, 30, 1000, 10**4, 10**5, nt])
    expected = [reference.l2_weight(0.7, int(n), 3) * nt**0.7 for n in levels]
    assert out[levels - 2, 0] == pytest.approx(expected, rel=1e-10, abs=0)


def test_the_compiled_sweep_is_installed():
    assert time_matrix.kernel_name() == "compiled"


@pytest.mark.parametrize("width", [0, 2, 4, 8])
@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize(("nt", "columns"), [(2, 1), (9, 0), (17, 8), (33, 13), (46, 1031)])
def test_every_form_of_the_sweep(monkeypatch, width, transpose, nt, columns):
    monkeypatch.setattr(time_matrix, "VECTOR_WIDTH", width)
    matrix, dense = uniform(0.6, nt), reference.l2_matrix(0.6, nt, 1 / nt)[:, 2:]
    random = np.random.default_rng(4)
    x, (shifts, scale) = random.normal(size=(nt - 1, columns)), random.uniform(1, 2, (2, columns))
    out = np.empty_like(x)
    matrix.multiply(x, out, transpose, shifts, scale)
    expected = scale * ((dense.T if transpose else dense) @ x + shifts * x)
    np.testing.assert_allclose(out, expected, rtol=0, atol=1e-12)
    residual = expected + 1
    matrix.multiply(x, residual, transpose, shifts, scale, minus_out=True)
    np.testing.assert_allclose(residual, -1, rtol=0, atol=1e-12)
    matrix.solve(out, out, transpose, shifts, 1 / scale)
    np.testing.assert_allclose(out, x, rtol=0, atol=1e-13)


@pytest.mark.parametrize("make", [uniform, graded])
@pytest.mark.parametrize(("alpha", "nt"), [(0.05, 400), (0.5, 131), (0.9, 300), (1, 40)])
@pytest.mark.parametrize("widths", [[1], [3], [32], [150, 2, 1, 9, 5, 4]])
def test_the_history_gives_what_earlier_levels_add_to_each_row(make, alpha, nt, widths):
    weights = make(alpha, nt).weights
    dense = weights.block(np.arange(2, nt + 1), np.arange(nt + 1))
    u = np.random.default_rng(1).normal(size=(nt + 1, 2))
    history, width = History(weights, range(2, nt + 1), u[:2]), itertools.cycle(widths)
    while (first := history.next) <= nt:
        rows = dense[first - 2 :][: next(width)]
        for offset in (None, u[first - 1]):
            out = np.empty((len(rows), 2))
            history.right_hand_side(len(rows), offset, out)
            expected = -rows[:, :first] @ (u[:first] - (0 if offset is None else offset))
            assert (np.abs(out - expected) < 1e-12 * np.abs(rows).sum(axis=1, keepdims=True)).all()
        if first + len(rows) > nt:
            break
        history.record(u[first : first + len(rows)])


@pytest.mark.parametrize("nt", [2, 3, 50])
@pytest.mark.parametrize("transpose", [False, True])
def test_fft_product_and_bini_inverse(nt, transpose):
    dense = reference.l2_matrix(0.6, nt, 1 / nt)[:, 2:]
    dense = dense.T if transpose else dense
    matrix = FftTimeMatrix(uniform(0.6, nt))
    x, shifts = np.random.default_rng(2).normal(size=(nt - 1, 2)), np.array([0.5, 300.0])
    out = np.empty_like(x)
    matrix.multiply(x, out, transpose)
    assert reference.relative(out, dense @ x) < 1e-13
    out = dense @ x + shifts * x
    BiniInverse(matrix, shifts).solve(out, transpose)
    assert reference.relative(out, x) < 1e-9


@pytest.mark.parametrize("alpha", [0.05, 0.5, 1.0])
def test_fast_l1_is_l1(alpha):
    rates, weights = exponential_sum(alpha, 1, 5000)
    t = np.geomspace(1, 5000, 60)
    assert np.exp(-np.outer(t, rates)) @ weights == pytest.approx(t**-alpha, rel=1e-12, abs=0)

    u = np.random.default_rng(3).normal(size=(41, 2))
    history = History(UniformWeights(alpha, 0.1, 40, 1, 1.0), range(1, 41), u[:1])
    for n, row in enumerate(reference.l1_matrix(alpha, 40, 0.1)[:-1], start=1):
        history.right_hand_side(1, None, out := np.empty((1, 2)))
        assert -out[0] == pytest.approx(row[:n] @ u[:n], rel=1e-11)
        history.record(u[n : n + 1])


def test_start_steps_ignore_round_off():
    assert [start_steps(0.5, 64), start_steps(0.5, 65), start_steps(1, 7)] == [16, 17, 7]


@pytest.mark.parametrize("grading", [1, 5, 59, 1000])
@pytest.mark.parametrize("nt", [2, 100, 10**6])
def test_graded_levels_rise_by_bounded_ratios(grading, nt):
    t = graded_levels(nt, grading)
    steps = np.diff(t)
    assert (t[0], t[-1]) == (0, 1)
    assert steps[0] > 1e-110
    assert 1 - 1e-8 < (steps[1:] / steps[:-1]).min() <= (steps[1:] / steps[:-1]).max() < 8
