"""What a gradient adds to the space operator, as fixed operators times functions of time.

Along a closed axis that is i g x. Along a periodic one it is K(θ) − K(0), for the Bloch shift by
the angles θ = q h. K(θ) is linear in a few known functions of θ, so its values at some well-chosen
angles give it at all others (empirical interpolation; Barrault, Maday, Nguyen and Patera, 2004).
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import fft, linalg

from blochtorrey.discrete.terms.term import ALL_LEVELS
from blochtorrey.mri.equation.sample import Sample

_REACH = 3  # steps, between the unknowns that a membrane joins
_FALL = 0.03  # of a membrane's entries with each further step
_CANDIDATES = 400  # angles


class GradientTerms:
    """The terms f_j(t) B_j of `sample`, for any |q| up to `largest` along each of its axes.

    They are right to the relative `tolerance`. Every B_j is real, and under the weights of K it is
    symmetric or antisymmetric, as its one of `signs` says. The first are the `closed` axes' x.
    Together they are about as large as the sum over the three axes of radius |γg| + κ |q|^β, for
    the `radii`, `kappas` and `betas`.
    """

    def __init__(self, sample: Sample, largest: np.ndarray, tolerance: float) -> None:
        self._sample, axes = sample, sample.grid.axes
        self.closed = [n for n, axis in enumerate(axes) if largest[n] and not axis.operator.wraps]
        self._wrapping = [n for n, axis in enumerate(axes) if largest[n] and axis.operator.wraps]
        self._spacings = np.array([axes[n].spacing for n in self._wrapping])
        self._angles = np.zeros((0, 0))
        if self._wrapping:
            self._choose_angles(largest[self._wrapping] * self._spacings, tolerance)
        self._diagonals = [sample.positions(n) for n in self.closed]
        if sample.extrusion.varies:
            self._diagonals.append(sample.extrusion.excess)
        self.signs = [1] * len(self._diagonals) + [1, -1] * len(self._angles)
        kappa, scales = sample.space.kappa, sample.grid.mesh.axis_scales
        self.radii, self.kappas, self.betas = np.zeros(3), np.zeros(3), np.full(3, axes[0].beta)
        self.kappas[len(axes) :] = sample.layout.largest(sample.extrusion.excess)
        for n in self.closed:
            self.radii[n] = np.ptp(axes[n].nodes) / 2
        for n in self._wrapping:
            self.kappas[n] = sample.layout.largest(kappa.factors[n]) / scales[n]
            self.betas[n] = axes[n].beta

    @property
    def changes_diffusion(self) -> bool:
        """Whether any term is not a phase."""
        return len(self.signs) > len(self.closed)

    def images(self, fields: np.ndarray) -> Iterator[np.ndarray]:
        """Each B_j times the `fields`. Collective."""
        for diagonal in self._diagonals:
            yield diagonal * fields
        plain = self._sample.product(fields) if len(self._angles) else 0.0
        for angles in self._angles:
            image = self._shifted(angles, fields)
            yield from (image.real - plain, image.imag)

    def sum_of(self, fields: Iterator[np.ndarray]) -> np.ndarray:
        """Σ B_j times the jth of the `fields`. Collective."""
        total = sum((each * next(fields) for each in self._diagonals), np.zeros(()))
        evens = np.zeros(())
        for angles in self._angles:
            even, odd = next(fields), next(fields)
            total, evens = total + self._shifted(angles, even - 1j * odd).real, evens + even
        return total - self._sample.product(evens) if len(self._angles) else total

    def factors(self, g: np.ndarray, q: np.ndarray) -> np.ndarray:
        """The f_j, indexed […, j], for γg and for q less its value at the echo, as […, axis]."""
        found = [1j * g[..., self.closed]]
        if self._sample.extrusion.varies:
            found.append(self._sample.extrusion.powers(q)[..., None])
        if self._wrapping:
            parts = zip(
                self._parts(q[..., self._wrapping] * self._spacings), self._fits, strict=True
            )
            even, odd = (part @ fit for part, fit in parts)
            found.append(np.stack([even, 1j * odd], axis=-1).reshape(*even.shape[:-1], -1))
        return np.concatenate(found, axis=-1)

    def _shifted(self, angles: np.ndarray, fields: np.ndarray) -> np.ndarray:
        sample, by_axis = self._sample, dict(zip(self._wrapping, angles[:, None], strict=True))
        image = np.zeros(fields.shape, complex)
        space = sample.space.on(sample.lines.at(by_axis))
        for chunk in sample.layout.level_chunks(len(fields)):
            space.add_product(ALL_LEVELS, fields[chunk].astype(complex), image[chunk])
        return image / sample.equation.scale

    def _choose_angles(self, largest: np.ndarray, tolerance: float) -> None:
        """Sets the angles, and the fits that weigh them from a few of the `_parts`."""
        self._columns: list[np.ndarray | slice] = [slice(None)] * 2
        # An odd part acts on M's change from point to point, which is about θ.
        self._slope = min(3 * largest.max(), 1)
        shares = np.random.default_rng(0).uniform(size=(_CANDIDATES, len(largest)))
        candidates = largest * np.cos(np.pi * shares)
        parts = self._parts(candidates)
        least = max(tolerance * largest.max() ** 2, 1e-14)  # diffusion's own share goes as θ²
        rests, chosen = [part.copy() for part in parts], []
        while (
            misses := np.max([np.abs(each).max(axis=1) for each in rests], axis=0)
        ).max() > least:
            chosen.append(int(misses.argmax()))
            for rest in rests:
                if (size := np.linalg.norm(new := rest[chosen[-1]])) > 1e-2 * least:
                    rest -= np.outer(rest @ new, new / size**2)
        self._angles, self._fits = candidates[chosen or [0]], []
        for number, part in enumerate(parts):
            known = part[chosen or [0]]
            self._columns[number] = linalg.qr(known, mode="r", pivoting=True)[1][: len(known)]
            self._fits.append(linalg.pinv(known[:, self._columns[number]], atol=1e-3 * least))

    def _parts(self, angles: np.ndarray) -> list[np.ndarray]:
        """The even and the odd parts of the functions of θ that K(θ) − K(0) is linear in."""
        sample, flat = self._sample, angles.reshape(-1, angles.shape[-1])
        reach = _REACH if sample.space.medium.has_membranes else 1
        steps = itertools.product(range(-reach, reach + 1), repeat=flat.shape[1])
        moves = np.array([s for s in steps if s > (0,) * len(s) and np.abs(s).sum() <= reach])
        turns, sizes = flat @ moves.T, _FALL ** (np.abs(moves).sum(axis=1) - 1)
        even, odd = [-2 * sizes * np.sin(turns / 2) ** 2], [self._slope * sizes * np.sin(turns)]
        for axis, own in zip(self._wrapping, flat.T, strict=True):
            if sample.lines.is_uniform or sample.grid.axes[axis].beta < 2:
                waves = fft.rfftfreq(sample.grid.axes[axis].size)
                ahead, behind, plain = (
                    sample.lines.at({axis: each}).symbol(axis, waves).reshape(len(each), -1)
                    for each in (own, -own, np.zeros(1))
                )
                even.append((ahead + behind) / 2 - plain)
                odd.append((ahead - behind) / 2)
        parts = zip((even, odd), self._columns, strict=True)
        return [np.hstack(part)[:, kept].reshape(*angles.shape[:-1], -1) for part, kept in parts]
