"""Caputo weights and the sweep, on levels that start afresh at each break."""

import math

import numpy as np
import pytest
from scipy import linalg

import reference
from blochtorrey.numerics.caputo import CaputoWeights
from blochtorrey.numerics.time_matrix import TimeMatrix
from blochtorrey.numerics.time_mesh import segmented_levels


def weights_with_breaks(alpha, nt):
    edges, scales = np.array([0, 0.4, 0.4001, 1]), np.array([np.inf, 1, 1e-4])
    t, on_edges = segmented_levels(nt, edges, np.array([4.0, 3, 3]), scales, False)
    return CaputoWeights(alpha, t, 2, 1.0, on_edges[1:-1]), on_edges


@pytest.mark.parametrize("alpha", [0.1, 0.6, 0.99])
def test_weights_differentiate_a_kink_and_a_bend_at_a_break_exactly(alpha):
    weights, on_edges = weights_with_breaks(alpha, 40)
    t, block = weights.times, weights.block(np.arange(2, 41), np.arange(41))
    assert weights.diagonal(np.arange(2, 41)) == pytest.approx(np.diag(block, 2))
    for edge, power in [(edge, power) for edge in on_edges[:-1] for power in (1, 2)]:
        age = np.maximum(t - t[edge], 0)
        exact = math.gamma(power + 1) / math.gamma(power + 1 - alpha) * age[2:] ** (power - alpha)
        is_parabola = ~np.isin(np.arange(2, 41), on_edges + 1) | (power == 1)
        miss = np.abs(block @ age**power - exact) / (np.abs(block) @ age**power + 1e-300)
        assert miss[is_parabola].max() < 1e-11


@pytest.mark.parametrize("transpose", [False, True])
def test_the_sweep_is_right_where_steps_shrink(transpose):
    matrix = TimeMatrix(weights_with_breaks(0.5, 200)[0], range(2, 201))
    dense, x = matrix.dense(), np.random.default_rng(0).normal(size=(199, 1))
    out = np.empty_like(x)
    matrix.solve(x, out, transpose, np.array([3.0]))
    expected = linalg.solve_triangular(dense + 3 * np.eye(199), x, lower=True, trans=int(transpose))
    assert reference.relative(out, expected) < 1e-10
