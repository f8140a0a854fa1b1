"""The two terms of the signal's matrix, on real vectors that hold complex values."""

import math

import numpy as np
from scipy import sparse

from blochtorrey.discrete.terms import Entries
from blochtorrey.discrete.terms.diffusion import DiffusionTerm
from blochtorrey.discrete.terms.time import TimeTerm
from blochtorrey.mri.equation.bloch import Angles, BlochLines
from blochtorrey.mri.equation.sample import Sample
from blochtorrey.numerics.time_matrix import TimeMatrix
from blochtorrey.parallel.layout import Layout
from blochtorrey.parallel.natural import NaturalOrder
from blochtorrey.runtime.petsc import logged

_ROUND_OFF = 1e-14  # of the diagonal: what a product by FFT leaves of a zero


def as_complex(x: np.ndarray) -> np.ndarray:
    return x.view(complex).reshape(x.shape[:-1])


def as_real(z: np.ndarray) -> np.ndarray:
    return z[..., None].view(float)


class PhasedTimeTerm(TimeTerm):
    """e^−Φ A_t e^Φ, where `factors` are e^−Φ at the levels of `matrix`."""

    description = "dense, conjugated by the gradient's phase"

    def __init__(self, matrix: TimeMatrix, layout: Layout, factors: np.ndarray) -> None:
        super().__init__(matrix, layout)
        self.dense, self._factors, self._inverses = matrix.dense(), factors, 1 / factors

    def around(self, transpose: bool) -> tuple[np.ndarray, np.ndarray]:
        """The factors before A_t, or before its transpose, and those after it."""
        if transpose:
            return self._factors.conj(), self._inverses.conj()
        return self._inverses, self._factors

    def multiply(self, x: np.ndarray, out: np.ndarray, transpose: bool) -> None:
        flat, (before, after) = self.layout.by_level, self.around(transpose)
        with logged("BTTimeProduct", 2 * self.dense.size * self.layout.size):
            w = as_real(as_complex(x) * before)
            np.matmul(self.dense.T if transpose else self.dense, flat(w), out=flat(out))
            as_complex(out)[...] *= after

    def entries(self, order: NaturalOrder) -> Entries:
        real, imaginary = (
            order.by_point(f[..., None]) for f in (self._factors.real, self._factors.imag)
        )
        factors, (rows, columns) = real + 1j * imaginary, np.nonzero(self.dense)
        levels, total = order.levels, math.prod(self.layout.points) * order.levels

        def of_points(part: slice) -> sparse.csr_array:
            points = np.array(order.points[part], dtype=np.int64)[:, None]
            values = self.dense[rows, columns] * factors[part][:, rows] / factors[part][:, columns]
            data = [values.real, values.imag * (2 * (points % 2) - 1)]
            here = np.tile(((points - points[:1]) * levels + rows).ravel(), 2)
            there = np.ravel([points * levels + columns, (points ^ 1) * levels + columns])
            return sparse.csr_array((np.ravel(data), (here, there)), (len(points) * levels, total))

        return of_points


class TwistedDiffusion(DiffusionTerm):
    """The `sample`'s term on complex values. `angles` are indexed [t, measurement]."""

    def __init__(self, sample: Sample, layout: Layout, angles: Angles, levels: int) -> None:
        super().__init__(sample.grid, sample.lines, sample.diffusion.kappa)
        self.sample, self._layout, self._angles = sample, layout, angles
        self._shape = (levels, *layout.shape)

    def lines_at(self, chunk: slice) -> BlochLines:
        return self.sample.lines.at({axis: at[chunk].ravel() for axis, at in self._angles.items()})

    def add_product(
        self, chunk: slice, x: np.ndarray, out: np.ndarray, transpose: bool = False
    ) -> None:
        self.add_product_of(self.sample.diffusion, chunk, as_complex(x), as_complex(out), transpose)

    def add_product_of(
        self,
        term: DiffusionTerm,
        chunk: slice,
        x: np.ndarray,
        out: np.ndarray,
        transpose: bool = False,
    ) -> None:
        """Of any `term` with the same twist, on complex arrays."""
        shape, twisted = (
            (len(x) * x.shape[1], *self.grid.layout.shape),
            term.on(self.lines_at(chunk)),
        )
        twisted.add_product(slice(None), x.reshape(shape), out.reshape(shape), transpose)

    def diagonal(self) -> np.ndarray:
        values = self.sample.diffusion.on(self.lines_at(slice(None))).diagonal()
        count = math.prod(self._shape[:2])
        return np.broadcast_to(values, (count, *self._shape[2:-1])).reshape(*self._shape[:-1], 1)

    def entries(self, order: NaturalOrder) -> Entries:
        known = {} if self._angles else self.sample.entries
        if self._shape not in known:
            known[self._shape] = self._probed(order)
        return known[self._shape]

    def _probed(self, order: NaturalOrder) -> Entries:
        """A product with 1 or i on one plane gives the entries of all the lines that cross it."""
        counts, flat = self._layout.points, np.array(order.points, dtype=np.int64)
        diagonal = order.by_point(self.diagonal())
        found = [_listed(diagonal, np.ones(diagonal.shape, bool), flat)]
        for axis, size in enumerate(self.grid.layout.points):
            stride = math.prod(counts[axis + 2 :])
            places = flat // stride % size
            for plane, part in np.ndindex(size, 2):
                probe, image = np.zeros((2, *self._shape))
                probe[..., part] = self.grid.on_axis(axis, np.arange(size) == plane)
                self.add_product(slice(None), probe, image)
                values = order.by_point(image)
                is_entry = (places != plane)[:, None] & (np.abs(values) > _ROUND_OFF * diagonal)
                columns = flat - flat % 2 + part + (plane - places) * stride
                found.append(_listed(values, is_entry & (diagonal > 0), columns))
        data, rows, columns = map(np.concatenate, zip(*found, strict=True))
        shape = (diagonal.size, math.prod(counts) * order.levels)
        matrix = sparse.csr_array((data, (rows, columns)), shape)
        return lambda part: matrix[part.start * order.levels : part.stop * order.levels]


def _listed(
    values: np.ndarray, wanted: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `wanted` of `values` [point, level], with their rows and columns, given by point."""
    points, levels = np.nonzero(wanted)
    return values[wanted], np.flatnonzero(wanted), columns[points] * values.shape[1] + levels
