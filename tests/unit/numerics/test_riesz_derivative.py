"""The Riesz derivative: its weights, its bases, and Toeplitz products and inverses."""

import numpy as np
import pytest
from scipy import fft

import reference
from blochtorrey.numerics import riesz
from blochtorrey.numerics.bases import FftSineBasis, FoldedBasis, eigen_half, sine_basis
from blochtorrey.numerics.toeplitz import GohbergSemencul, ToeplitzProduct

SIZES = [2, 3, 4, 7, 16, 131]
BETAS = [1.01, 1.5, 1.99, 2.0]


def sine_matrix(nx):
    k = riesz.wave_numbers(nx)
    return np.sqrt(2 / nx) * np.sin(np.outer(k, np.arange(1, nx)) * np.pi / nx)


def as_matrix(operation, size, after=True):
    lines = np.eye(size)[None] if after else np.eye(size)[:, :, None]
    out = np.empty_like(lines)
    operation(lines, out)
    return out[0] if after else out[:, :, 0].T


@pytest.mark.parametrize("beta", BETAS)
def test_weights_keep_twelve_digits_where_gamma_overflows(beta):
    k = [0, 1, 2, 170, 10**4, 10**6]
    expected = [reference.g(beta, i) for i in k]
    assert riesz.weights(beta, 10**6 + 1)[k] == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("beta", BETAS)
@pytest.mark.parametrize("nx", SIZES)
def test_g_and_tau_in_the_sine_basis(beta, nx):
    q, dense = sine_matrix(nx), reference.riesz(beta, nx)
    expected = q @ reference.tau(beta, nx) @ q.T
    assert np.abs(np.diag(riesz.tau_eigenvalues(beta, nx)) - expected).max() < 1e-12

    ours = np.diag(riesz.symbol(beta, nx))
    for parity, modes in enumerate((slice(nx // 2), slice(nx // 2, None))):
        thin = riesz.sine_coupling(beta, nx, parity, slice(None))
        ours[modes, modes] -= thin @ thin.T
    assert np.abs(ours - q @ dense @ q.T).max() < 1e-12

    tails = riesz.tail_sums(beta, nx)
    assert np.abs(dense.sum(axis=1) + tails + tails[::-1]).max() < 1e-13


def test_coupling_of_a_long_axis_is_thin_and_right():
    beta, nx = 1.3, 100_000
    thin = riesz.sine_coupling(beta, nx, 0, slice(None))
    assert thin.shape[1] < 40
    modes = np.zeros(nx - 1)
    modes[::2] = np.random.default_rng(0).normal(size=nx // 2) / np.arange(1, nx // 2 + 1) ** beta
    points = fft.dst(modes, 1, norm="ortho")[None, :, None]
    ToeplitzProduct(riesz.weights(beta, nx - 1), False)(points, points)
    expected = fft.dst(points.ravel(), 1, norm="ortho")[::2]
    ours = riesz.symbol(beta, nx)[: nx // 2] * modes[::2] - thin @ (thin.T @ modes[::2])
    assert reference.relative(ours, expected) < 1e-9


@pytest.mark.parametrize("nx", SIZES)
@pytest.mark.parametrize("after", [False, True])
def test_sine_transforms(nx, after):
    for basis in (sine_basis(nx, 1000), FftSineBasis()):
        assert np.abs(as_matrix(basis.to_modes, nx - 1, after) - sine_matrix(nx)).max() < 1e-13
        assert np.abs(as_matrix(basis.to_points, nx - 1, after) - sine_matrix(nx).T).max() < 1e-13


@pytest.mark.parametrize("nx", SIZES)
def test_eigenvectors_rebuild_g(nx):
    values, halves = zip(*(eigen_half(1.6, nx, parity) for parity in (0, 1)), strict=True)
    v = as_matrix(FoldedBasis(halves).to_points, nx - 1)
    assert np.abs(v.T @ v - np.eye(nx - 1)).max() < 1e-13
    assert np.abs(v * np.concatenate(values) @ v.T - reference.riesz(1.6, nx)).max() < 1e-13


@pytest.mark.parametrize("nx", SIZES)
def test_toeplitz_product_and_inverse(nx):
    dense = reference.riesz(1.4, nx) + 0.1 * np.eye(nx - 1)
    for always_fft in (False, True):
        product = as_matrix(ToeplitzProduct(dense[0], always_fft), nx - 1)
        assert reference.relative(product, dense) < 1e-14
    inverse = np.linalg.inv(dense)
    assert reference.relative(as_matrix(GohbergSemencul(inverse[0]), nx - 1), inverse) < 1e-13
