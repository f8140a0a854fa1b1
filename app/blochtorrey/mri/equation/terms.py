"""The two terms of the signal's matrix, on real vectors that hold complex values."""

import math

import numpy as np
from scipy import sparse

from blochtorrey.discrete.space_operator import SpaceOperator
from blochtorrey.discrete.terms.diagonal import Diagonal
from blochtorrey.discrete.terms.term import ALL_LEVELS, Entries, Order
from blochtorrey.discrete.terms.time import TimeTerm
from blochtorrey.mri.equation.bloch import Angles
from blochtorrey.mri.equation.sample import Sample
from blochtorrey.numerics.time_matrix import TimeMatrix
from blochtorrey.parallel.layout import Layout
from blochtorrey.runtime.petsc import logged


def as_complex(x: np.ndarray) -> np.ndarray:
    """A view of `x`, whose last index is the real or the imaginary part, as a complex array."""
    return x.view(complex).reshape(x.shape[:-1])


def as_real(z: np.ndarray) -> np.ndarray:
    """The inverse of `as_complex`."""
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

    def entries(self, order: Order) -> Entries:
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


def as_levels(x: np.ndarray) -> np.ndarray:
    """A complex view of the signal's array `x`, with one index for its levels and measurements."""
    return as_complex(x).reshape(len(x) * x.shape[1], *x.shape[2:-1])


class ComplexSpaceTerm:
    """The space operator of `sample` on the real arrays of `layout`, for so many `levels`.

    Its Bloch shifts are the `angles`, and `powers` are those of an extrusion. Both are indexed
    [t, measurement].
    """

    def __init__(
        self,
        sample: Sample,
        layout: Layout,
        angles: Angles,
        levels: int,
        powers: np.ndarray | None = None,
    ) -> None:
        self._sample, self._angles, self._shape = sample, angles, (levels, *layout.shape)
        self._powers = powers

    def at(self, levels: slice) -> SpaceOperator:
        """The operator for what `as_levels` makes of some `levels`."""
        angles = {axis: each[levels].ravel() for axis, each in self._angles.items()}
        sample, space = self._sample, self._sample.space.on(self._sample.lines.at(angles))
        if self._powers is None:
            return space
        powers = sample.layout.per_level(sample.equation.scale * self._powers[levels].ravel())
        return space.plus(Diagonal(sample.grid, powers * sample.extrusion.kappa))

    def add_product(
        self, levels: slice, x: np.ndarray, out: np.ndarray, transpose: bool = False
    ) -> None:
        self.at(levels).add_product(ALL_LEVELS, as_levels(x), as_levels(out), transpose)

    def diagonal(self) -> np.ndarray:
        values, (levels, count, *box, _) = self.at(ALL_LEVELS).diagonal(), self._shape
        return np.broadcast_to(values, (levels * count, *box)).reshape(levels, count, *box, 1)

    def entries(self, order: Order) -> Entries:
        """The operator's own are numbered [point, t, measurement], and these [measurement, point,
        real or imaginary, t]. An entry a + ib becomes the block [[a, −b], [b, a]]."""
        grid_layout, (levels, count) = self._sample.layout, self._shape[:2]
        size = math.prod(grid_layout.points)
        of_points = self.at(ALL_LEVELS).entries(_EveryPoint(grid_layout, levels * count))
        ours, theirs = (count, size, 2, levels), (size, levels, count)

        def rows(part: slice) -> sparse.csr_array:
            points = order.points[part]
            numbers = np.arange(points.start * levels, points.stop * levels)
            measurement, point, half, t = np.unravel_index(numbers, ours)
            wanted = np.ravel_multi_index((point - point.min(), t, measurement), theirs)
            found = of_points(slice(point.min(), point.max() + 1))[wanted].tocoo()
            row, there = found.row, found.col // (levels * count)
            columns = [
                np.ravel_multi_index((measurement[row], there, other, t[row]), ours)
                for other in (half[row], 1 - half[row])
            ]
            values = [found.data.real, found.data.imag * (2 * half[row] - 1)]
            places = np.tile(row, 2), np.ravel(columns)
            return sparse.csr_array((np.ravel(values), places), (len(numbers), math.prod(ours)))

        return rows


class _EveryPoint:
    """An `Order` in which each rank may ask for any row, since a signal's are shared out anew."""

    def __init__(self, layout: Layout, levels: int) -> None:
        self._layout, self.levels, self.points = layout, levels, range(math.prod(layout.points))

    def by_point(self, values: np.ndarray) -> np.ndarray:
        whole = self._layout.whole(values * np.ones((1, *self._layout.shape)))
        return np.broadcast_to(whole.reshape(len(whole), -1).T, (len(self.points), self.levels))
