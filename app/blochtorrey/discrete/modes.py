"""The space operator Σ κ̄_a G_a in a basis of modes, where it is diagonal or nearly so."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from blochtorrey.discrete.axes.operator import AxisModes
from blochtorrey.discrete.coupling import Coupling
from blochtorrey.discrete.grid import Grid
from blochtorrey.numerics import low_rank
from blochtorrey.numerics.bases import FoldedBasis
from blochtorrey.numerics.chunks import Scratch
from blochtorrey.numerics.closed_bases import DenseBasis
from blochtorrey.runtime.petsc import logged


class Modes:
    """Products of the `axes`' modes. `names` are their bases, and `means` their constants κ̄."""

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
        """The operator is this less the couplings."""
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
