"""Solutions at β = 2 with Robin walls and permeable membranes, with none of our code or grids.

The equation is D_t^α u = div(κ grad u), with Caputo's derivative. The inward flux at a wall is
−H u, and the flux through a membrane is P times the jump in u.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev, legendre
from scipy import integrate, linalg, optimize, special

from layered import Layers


@dataclass(frozen=True)
class _Leaky(Layers):
    """Layers from 0, each with a conductance at its outer edge: P, or for the last one H."""

    conductances: tuple = ()

    def _transform(self, r, s, initial, *_):
        count, p, flat = len(self.kappa), np.sqrt(s**self.alpha / self.kappa), initial / s
        matrix, rhs = np.zeros((2 * count, 2 * count), complex), np.zeros(2 * count, complex)
        matrix[0, :2] = self._pair(0, p[0], 0.0)[1] if self.dimension == 1 else (0, 1)
        for i, conductance in enumerate(self.conductances):
            # a κ u′ + c (u − the u beyond) = 0, where c/a is the conductance.
            a, c = (0, 1) if np.isinf(conductance) else (1, conductance)
            row, here, beyond = 2 * i + 1, slice(2 * i, 2 * i + 2), slice(2 * i + 2, 2 * i + 4)
            value, flux = self._pair(i, p[i], self.edges[i + 1])
            matrix[row, here], rhs[row] = a * flux + c * value, -c * flat[i]
            if i + 1 < count:
                next_value, next_flux = self._pair(i + 1, p[i + 1], self.edges[i + 1])
                matrix[row, beyond], rhs[row] = -c * next_value, c * (flat[i + 1] - flat[i])
                matrix[row + 1, here], matrix[row + 1, beyond] = flux, -next_flux
        sizes = np.abs(matrix).max(axis=1)
        weights = linalg.solve(matrix / sizes[:, None], rhs / sizes).reshape(count, 2)
        i = np.searchsorted(self.edges[1:-1], r[0])  # all of `r` lies in one layer
        return flat[i] + weights[i] @ self._pair(i, p[i], r)[0]


def layered_profiles(dimension, radii, kappas, permeabilities, transfer, initial, alpha, t):
    """For each layer, u(r) at `t` as a Chebyshev series, which costs less than Bessel functions.

    The Laplace transform is u₀/s + r^−ν (A I_ν(pr) + B K_ν(pr)), with p² = s^α/κ and
    ν = dimension/2 − 1. See `layered` for the arguments.
    """
    size, initial = radii[-1], np.array(initial, float)
    edges, kappas = np.append(0, radii) / size, np.divide(kappas, size**2)
    conductances = tuple(np.append(permeabilities, transfer) / size)
    assert len(radii) == len(kappas) == len(conductances) == len(initial)
    layers = _Leaky(alpha, edges, kappas, 0.0, (), dimension, conductances)
    profiles = []
    for i, (low, high) in enumerate(zip(edges[:-1], edges[1:], strict=True)):
        series = initial[i : i + 1]
        if t > 0:
            finest = min(np.sqrt(kappas[i] * t**alpha), low or 1)
            degree = 16 + int(12 * np.sqrt((high - low) / finest))
            series = Chebyshev.interpolate(layers.response, degree, (low, high), (t, initial)).coef
        profiles.append(Chebyshev(series, (low * size, high * size)))
    return profiles


def layered(dimension, radii, kappas, permeabilities, transfer, initial, alpha, t, r):
    """u(|r|, t) in the concentric layers of a slab with a mirror at 0, a disc or a ball.

    Each layer has an outer radius, a κ and an initial value. The `permeabilities` between them and
    the outer wall's `transfer` may be 0 or inf. A point on a membrane belongs to the inner layer,
    and beyond the wall u is NaN.
    """
    profiles = layered_profiles(
        dimension, radii, kappas, permeabilities, transfer, initial, alpha, t
    )
    r = np.abs(r)
    layers = np.searchsorted([*radii[:-1], radii[-1] * (1 + 1e-12)], r)
    u = np.full(r.shape, np.nan)
    for i, profile in enumerate(profiles):
        u[layers == i] = profile(r[layers == i])
    return u[()]


def layered_integrals(dimension, radii, kappas, permeabilities, transfer, initial, alpha, t):
    """For each layer, ∫ u dr (on one side of the mirror), ∫ u 2πr dr or ∫ u 4πr² dr."""
    integrals = []
    for u in layered_profiles(
        dimension, radii, kappas, permeabilities, transfer, initial, alpha, t
    ):
        (low, high), r = u.domain, Chebyshev.identity(u.domain)
        area = {1: 1, 2: 2 * np.pi * r, 3: 4 * np.pi * r**2}[dimension]
        integrals.append((u * area).integ(lbnd=low)(high))
    return np.array(integrals)


def nafems_t4(x, y, count=2000):
    """The steady u on (0, 0.6) × (0, 1): 100 at y = 0, a mirror at x = 0, and elsewhere H/κ = h.

    With h = 750/52, the roots of λ tan 0.6λ = h and Y(y) = λ cosh λ(1 − y) + h sinh λ(1 − y),
    u = Σ 200 sin 0.6λ / (0.6λ + sin 0.6λ cos 0.6λ) cos λx Y(y)/Y(0), to 1e-8 for y ≥ 0.002.
    """
    (x, y), h = np.broadcast_arrays(x, y), 750 / 52
    u = np.where(y > 0, 0.0, 100.0)
    for start in np.pi * np.arange(count):
        z = optimize.brentq(lambda z: z * np.sin(z) - 0.6 * h * np.cos(z), start, start + np.pi / 2)
        root = z / 0.6
        near = (y > 0) & (root * y < 36)
        echo = (root - h) / (root + h)
        along = np.exp(-root * y[near]) + echo * np.exp(root * (y[near] - 2))
        weight = 200 * np.sin(z) / (z + np.sin(z) * np.cos(z)) / (1 + echo * np.exp(-2 * root))
        u[near] += weight * np.cos(root * x[near]) * along
    return u[()]


def _evolved(slope, jacobian, span, start):
    how = {"method": "BDF", "jac": jacobian, "rtol": 1e-11, "atol": 1e-12}
    solution = integrate.solve_ivp(slope, span, start, **how)
    assert solution.success, solution.message
    return solution.y[:, -1]


def slab_signals(
    widths,
    kappas,
    t2s,
    permeability,
    b,
    small_delta,
    big_delta,
    periodic=False,
    relaxivity=0,
    count=24,
):
    """The complex PGSE signals at Δ + δ, and their shares [b, slab] by where the spins started.

    For α = 1 and a uniform density, so the signal is 1 if nothing decays. All is in SI units but
    `b` = (γgδ)² (Δ − δ/3), in s/mm². `permeability` is one number or one for each membrane, and
    may be inf, as T₂ may. If `periodic`, a last membrane joins the ends; if not, they are walls
    with the `relaxivity`, which membranes never have.

    A spin gains the phase −∫ γg x dt, where g > 0 in the first pulse. With q = ∫ γg dt, the signal
    of the spins that start at x obeys the adjoint equation w_t = (∂ + iq) κ (∂ + iq) w − w/T₂,
    from w = 1. Space is Galerkin's method, with `count` Legendre polynomials in each slab.
    """
    length, n, slabs = np.sum(widths), np.arange(count), len(widths)
    norms, halves = np.sqrt(n + 0.5), np.divide(widths, 2 * length)
    derivative = np.vstack([legendre.legder(np.diag(norms)), 0 * n]) / norms[:, None]
    derivative = np.kron(np.diag(1 / halves), derivative)
    left, right = (np.kron(np.diag(halves**-0.5), norms * side**n) for side in (-1, 1))
    integrals = np.kron(np.diag(np.sqrt(2 * halves)), n == 0)
    jumps = (right - np.roll(left, -1, axis=0))[: slabs if periodic else slabs - 1]
    permeability = np.broadcast_to(permeability, len(jumps)) / length
    is_open = np.isinf(permeability)
    basis = linalg.null_space(jumps[is_open]) if is_open.any() else np.eye(slabs * count)

    kappa = np.diag(np.repeat(kappas, count) / length**2)
    still = derivative.T @ kappa @ derivative + np.diag(1 / np.repeat(t2s, count))
    still += jumps.T * np.where(is_open, 0, permeability) @ jumps
    if not periodic:
        still += relaxivity / length * (np.outer(left[0], left[0]) + np.outer(right[-1], right[-1]))
    drift = 1j * (derivative.T @ kappa - kappa @ derivative)
    still, drift, kappa = (basis.T @ matrix @ basis for matrix in (still, drift, kappa))
    integrals, echo = integrals @ basis, big_delta + small_delta

    def shares_at(top):
        def matrix(t, _=None):
            q = top * min(t / small_delta, 1, (echo - t) / small_delta)
            return -(still + q * drift + q**2 * kappa)

        def pulse(w, start):
            return _evolved(lambda t, w: matrix(t) @ w, matrix, (start, start + small_delta), w)

        w = pulse(integrals.sum(axis=0) + 0j, 0)
        w = linalg.expm((big_delta - small_delta) * matrix(small_delta)) @ w
        return integrals @ pulse(w, big_delta)

    tops = length * np.sqrt(1e6 * np.ravel(b) / (big_delta - small_delta / 3))
    shares = np.reshape([shares_at(top) for top in tops], (*np.shape(b), slabs))
    return shares.sum(axis=-1), shares


def radiating_slab(flux, initial, t, x, dimension=1, count=40):
    """u(x, t) for α = κ = 1 on (0, 1) with a mirror at 0, or in the unit disc or ball.

    The inward flux at 1 is `flux`(u), and u is the number `initial` at first. Galerkin's method in
    the orthonormal φ_n = √(4n + d) P_n^(0, d/2 − 1)(2x² − 1), for the dimension d, gives
    c_n′ = φ_n(1) flux(u(1)) − Σ c_m ∫ φ_m′ φ_n′ x^(d − 1) dx.
    """
    n, power = np.arange(count), dimension / 2 - 1
    at_wall = np.sqrt(4 * n + dimension)
    r, weights = special.roots_sh_legendre(2 * count)
    slopes = special.eval_jacobi(np.maximum(n - 1, 0), 1, power + 1, 2 * r[:, None] ** 2 - 1)
    slopes *= 2 * r[:, None] * (n + power + 1) * (n > 0) * at_wall
    stiffness = slopes.T * (weights * r ** (dimension - 1)) @ slopes

    def slope(_, c):
        return at_wall * flux(at_wall @ c) - stiffness @ c

    def jacobian(_, c):
        u = at_wall @ c
        return np.outer(at_wall, at_wall) * (flux(u + 1e-6) - flux(u)) / 1e-6 - stiffness

    c = _evolved(slope, jacobian, (0, t), initial * (n == 0) / at_wall)
    return special.eval_jacobi(n, 0, power, 2 * np.asarray(x)[..., None] ** 2 - 1) @ (at_wall * c)
