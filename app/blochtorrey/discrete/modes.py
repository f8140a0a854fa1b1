"""The space operator in a basis of modes, where it is diagonal or nearly so."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from blochtorrey.discrete.coupling import Coupling
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.system import System
from blochtorrey.numerics import bases, riesz
from blochtorrey.runtime.petsc import logged


class _SineAxis:
    """G = diag(`diagonal`) − UUᵀ within each parity; the preconditioner has `eigenvalues`."""

    def __init__(self, grid: Grid, beta: float, intervals: int) -> None:
        self._beta, self._intervals = beta, intervals
        self.basis = bases.sine_basis(intervals, grid.sizes.unknowns // (intervals - 1))
        self.eigenvalues = riesz.tau_eigenvalues(beta, intervals)
        self.diagonal = riesz.symbol(beta, intervals)
        self._couplings: dict[tuple[int, ...], np.ndarray] = {}

    def coupling(self, kappa: float, parity: int, modes: slice) -> np.ndarray:
        key = (parity, modes.start, modes.stop)
        if key not in self._couplings:
            self._couplings[key] = riesz.sine_coupling(self._beta, self._intervals, parity, modes)
        return math.sqrt(kappa) * self._couplings[key]


class _EigenAxis:
    def __init__(self, grid: Grid, beta: float, intervals: int) -> None:
        # One rank solves each half: eigenvectors computed apart may differ in sign.
        comm = grid.comm
        roots = (0, min(1, comm.size - 1))
        sizes = (intervals // 2, (intervals - 1) // 2)
        halves = [
            bases.eigen_half(beta, intervals, parity)
            if comm.rank == roots[parity]
            else (np.empty(size), np.empty((size, size), order="F"))
            for parity, size in enumerate(sizes)
        ]
        for root, (values, vectors) in zip(roots, halves, strict=True):
            comm.Bcast(values, root)
            comm.Bcast(vectors.T, root)
        self.basis = bases.FoldedBasis((halves[0][1], halves[1][1]))
        self.eigenvalues = self.diagonal = np.concatenate([values for values, _ in halves])


def _axis_modes(grid: Grid, axis: int, name: str) -> _SineAxis | _EigenAxis:
    key = (name, grid.terms.beta[axis], grid.sizes.nx[axis])
    if key not in grid.cache:
        with logged("BTBasisSetUp"):
            grid.cache[key] = (_SineAxis if name == "sine" else _EigenAxis)(grid, *key[1:])
    return grid.cache[key]


class Modes:
    """Modes for `system`, by the basis ("sine" or "eigen") that `names` gives for each axis."""

    def __init__(self, system: System, names: Sequence[str]) -> None:
        self._system, self.names = system, tuple(names)
        self._axes = [_axis_modes(system.grid, axis, name) for axis, name in enumerate(names)]
        self.eigenvalues = self._summed([axis.eigenvalues for axis in self._axes])
        # A large dense transform needs many lines at a time to run at full speed.
        is_dense = all(isinstance(axis.basis, bases.FoldedBasis) for axis in self._axes)
        self._lines_at_once = 256 if is_dense else 8
        self.root = np.sqrt(self.eigenvalues)  # P_r

    @cached_property
    def _diagonal(self) -> np.ndarray:
        return self._summed([axis.diagonal for axis in self._axes])

    @cached_property
    def _couplings(self) -> list[Coupling]:
        system = self._system
        return [
            Coupling(system.layout, axis, partial(modes.coupling, system.diffusivity.means[axis]))
            for axis, modes in enumerate(self._axes)
            if isinstance(modes, _SineAxis) and system.grid.terms.beta[axis] < 2
        ]

    def _summed(self, per_axis: list[np.ndarray]) -> np.ndarray:
        total = np.zeros(self._system.layout.shape)
        for axis, mean in enumerate(self._system.diffusivity.means):
            total += mean * self._system.grid.on_axis(axis, per_axis[axis])
        return total

    def transform(self, x: np.ndarray, to_modes: bool) -> None:
        """In place, for any number of levels. Collective."""
        layout = self._system.layout
        with logged("BTTransform"):
            for chunk in layout.level_chunks(len(x), self._lines_at_once):
                for axis, modes in enumerate(self._axes):
                    operation = modes.basis.to_modes if to_modes else modes.basis.to_points
                    layout.along(axis, operation, x[chunk], x[chunk])

    def space_diagonal(self) -> np.ndarray:
        values = self._diagonal[None].copy()
        for coupling in self._couplings:
            coupling.subtract_diagonal(values)
        return values

    def multiply(
        self,
        x: np.ndarray,
        out: np.ndarray,
        transpose: bool,
        scale: np.ndarray | None,
        minus_out: bool = False,
    ) -> None:
        """For constant κ: the product with M̃ diag(scale), or with its transpose."""
        inner = None if transpose else scale
        if self._couplings:
            self._multiply_couplings(x, out, inner, add=minus_out)
        self._system.multiply_time(
            x,
            out,
            transpose,
            shifts=self._diagonal.ravel(),
            scale=None if inner is None else inner.ravel(),
            minus_out=minus_out or bool(self._couplings),
        )
        if transpose and scale is not None:
            out *= scale

    def _multiply_couplings(
        self, x: np.ndarray, out: np.ndarray, scale: np.ndarray | None, add: bool
    ) -> None:
        scratch = self._system.scratch
        with logged("BTSpaceProduct", x.size * sum(c.flops_per_element for c in self._couplings)):
            for chunk in self._system.chunks():
                source, target = x[chunk], out[chunk]
                if scale is not None:
                    source = np.multiply(source, scale, scratch("scaled", source.shape))
                for number, coupling in enumerate(self._couplings):
                    coupling.multiply(source, target, scratch, add or number > 0)
