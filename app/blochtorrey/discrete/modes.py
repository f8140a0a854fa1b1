"""The operator Σ κ̄_a G_a in a basis of modes, where it is a diagonal less a part of low rank."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from blochtorrey.discrete.axes.operator import AxisModes
from blochtorrey.discrete.grid import Grid
from blochtorrey.numerics import low_rank
from blochtorrey.numerics.bases import DenseBasis, FoldedBasis
from blochtorrey.numerics.chunks import CHUNK_ELEMENTS, Scratch, as_lines, spans
from blochtorrey.numerics.low_rank import FactorBlock
from blochtorrey.parallel.layout import Layout
from blochtorrey.parallel.partition import LINES
from blochtorrey.runtime.petsc import logged

_SMALL_PRODUCT = 10**6  # multiplications; below this OpenBLAS doesn't copy its operands first


class _Parity:
    """U for this rank's `modes` of one parity, on arrays indexed [before, along, after]."""

    def __init__(self, parity: int | None, modes: slice, factor: np.ndarray) -> None:
        self.parity, self.modes, self.factor = parity, modes, factor
        self.transposed = np.ascontiguousarray(factor.T)  # each product is quickest with its own

    def project(self, lines: np.ndarray, projected: np.ndarray, is_last: bool) -> None:
        if not is_last:
            np.matmul(self.transposed, lines, out=projected)
            return
        projected[...] = 0
        for piece in self._pieces(projected):
            projected[:, :, 0] += lines[:, piece, 0] @ self.factor[piece]

    def expand(self, projected: np.ndarray, lines: np.ndarray, is_last: bool) -> None:
        if not is_last:
            np.matmul(self.factor, projected, out=lines)
            return
        for piece in self._pieces(projected):
            np.matmul(projected[:, :, 0], self.transposed[:, piece], out=lines[:, piece, 0])

    def _pieces(self, projected: np.ndarray) -> Iterator[slice]:
        return spans(len(self.factor), max(_SMALL_PRODUCT // max(projected.size, 1), 256))


class Coupling:
    """The product with UUᵀ along one `axis`, for the modes of each parity apart.

    Among sines, G is a diagonal less UUᵀ, where U has few columns. `factor(parity, modes)` gives
    the rows of U for some modes.
    """

    def __init__(
        self,
        layout: Layout,
        axis: int,
        factor: Callable[[int, slice], np.ndarray],
        has_parities: bool,
    ) -> None:
        self._layout, self.axis = layout, axis
        if has_parities:
            self._parts = [
                _Parity(parity, here, factor(parity, among))
                for parity, here, among in layout.parities(axis)
            ]
        else:
            self._parts = [_Parity(None, slice(0, layout.shape[axis]), factor(0, layout.box[axis]))]
        self.is_local = layout.parts[axis] <= (2 if has_parities else 1)
        entries = sum(part.factor.size for part in self._parts)
        self.flops_per_element = 4 * entries / max(layout.shape[axis], 1)

    @property
    def local_parts(self) -> list[FactorBlock]:
        """This rank's blocks of U, which suffice for the compiled product if it `is_local`."""
        return [
            (part.modes.start, part.modes.stop, len(part.transposed), part.factor, part.transposed)
            for part in self._parts
        ]

    def subtract_diagonal(self, values: np.ndarray) -> None:
        for part in self._parts:
            as_lines(values, self.axis + 1)[:, part.modes] -= (part.factor**2).sum(axis=1)[:, None]

    def multiply(self, x: np.ndarray, out: np.ndarray, scratch: Scratch, add: bool) -> None:
        """Sets `out` to UUᵀ x, or adds that to it. Only the small Uᵀx passes between ranks."""
        lines, target = as_lines(x, self.axis + 1), as_lines(out, self.axis + 1)
        is_last, tiles = self.axis + 2 == x.ndim, _tiles(lines.shape)
        projections = [
            scratch(f"projected {part.parity}", (len(lines), len(part.transposed), lines.shape[2]))
            for part in self._parts
        ]
        for tile in tiles:
            for part, projected in zip(self._parts, projections, strict=True):
                part.project(lines[tile][:, part.modes], projected[tile], is_last)
        for part, projected in zip(self._parts, projections, strict=True):
            self._layout.sum_over_parity(self.axis, part.parity, projected)
        for tile in tiles:
            term = scratch("term", target[tile].shape) if add else target[tile]
            for part, projected in zip(self._parts, projections, strict=True):
                part.expand(projected[tile], term[:, part.modes], is_last)
            if add:
                target[tile] += term


@functools.lru_cache
def _tiles(shape: tuple[int, int, int]) -> list[tuple[slice, slice, slice]]:
    """Cache-sized groups of whole lines; one level of a 3D grid is far larger than the cache."""
    before, length, after = shape
    count = max(CHUNK_ELEMENTS // max(length, 1), LINES)
    return [
        (rows, slice(None), columns)
        for rows in spans(before, count // max(after, 1))
        for columns in spans(after, count)
    ]


class Modes:
    """The tensor products of the `axes`' modes, on this rank's share of `grid`.

    `names` are the axes' bases, and `means` their constants κ̄. `eigenvalues` are those of the
    preconditioner, and `root` is P_r.
    """

    def __init__(
        self, grid: Grid, axes: Sequence[AxisModes], names: Sequence[str], means: Sequence[float]
    ) -> None:
        self.grid, self._axes, self.names, self._means = grid, axes, tuple(names), means
        self.eigenvalues = self._summed([axis.eigenvalues for axis in axes])
        # P_r. Between closed faces a constant has the eigenvalue 0, and takes the next one's root.
        least = min(
            m * a.eigenvalues[a.eigenvalues > 0].min() for m, a in zip(means, axes, strict=True)
        )
        self.root = np.sqrt(np.maximum(self.eigenvalues, least))
        # A large dense transform needs many lines at a time to run at full speed.
        is_dense = all(isinstance(axis.basis, FoldedBasis | DenseBasis) for axis in axes)
        self._lines_at_once = 256 if is_dense else 8

    @cached_property
    def diagonal_part(self) -> np.ndarray:
        """Among the modes, the operator is this diagonal less the low-rank `couplings`."""
        return self._summed([axis.diagonal for axis in self._axes])

    @cached_property
    def couplings(self) -> list[Coupling]:
        def factor(axis: int, parity: int, modes: slice) -> np.ndarray:
            return math.sqrt(self._means[axis]) * self._axes[axis].coupling(parity, modes)

        return [
            Coupling(self.grid.layout, number, partial(factor, number), axis.has_parities)
            for number, axis in enumerate(self._axes)
            if axis.is_coupled
        ]

    def _summed(self, per_axis: list[np.ndarray]) -> np.ndarray:
        total = np.zeros(self.grid.layout.shape)
        for axis, mean in enumerate(self._means):
            total += mean * self.grid.on_axis(axis, per_axis[axis])
        return total

    def transform(self, x: np.ndarray, to_modes: bool) -> None:
        """Changes any number of levels from points to modes or back, in place. Collective."""
        layout = self.grid.layout
        with logged("BTTransform"):
            for chunk in layout.level_chunks(len(x), self._lines_at_once):
                for axis, modes in enumerate(self._axes):
                    operation = modes.basis.to_modes if to_modes else modes.basis.to_points
                    layout.along(axis, operation, x[chunk], x[chunk])

    def scale(self, x: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Multiplies each mode of the levels `x` by its factor, in place. Collective."""
        self.transform(x, to_modes=True)
        x *= factors
        self.transform(x, to_modes=False)
        return x

    def diagonal(self) -> np.ndarray:
        values = self.diagonal_part[None].copy()
        for coupling in self.couplings:
            coupling.subtract_diagonal(values)
        return values

    def multiply_couplings(
        self, x: np.ndarray, out: np.ndarray, scale: np.ndarray | None, scratch: Scratch, add: bool
    ) -> None:
        """Sets `out` to the couplings' product with `scale` · `x`, or adds that to it."""
        with logged("BTSpaceProduct", x.size * sum(c.flops_per_element for c in self.couplings)):
            if low_rank.IS_COMPILED and all(coupling.is_local for coupling in self.couplings):
                parts = {coupling.axis: coupling.local_parts for coupling in self.couplings}
                axes = [parts.get(axis, []) for axis in range(len(self._axes))]
                low_rank.multiply(axes, x, out, scale, add)
                return
            for chunk in self.grid.layout.level_chunks(len(x)):
                source, target = x[chunk], out[chunk]
                if scale is not None:
                    source = np.multiply(source, scale, scratch("scaled", source.shape))
                for number, coupling in enumerate(self.couplings):
                    coupling.multiply(source, target, scratch, add or number > 0)
