"""The signal's matrix on one window, and the shift through which level solvers precondition it.

The phase differs from level to level, so no one basis serves them all. But the matrix is block
triangular, and each level's block is the ordinary one, so it is solved by a march through the
levels. With a constant κ in a box that is exact. All of it is on the left: P_r is the identity.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from blochtorrey.discrete.medium import Medium
from blochtorrey.discrete.shift import Shift
from blochtorrey.discrete.system import System
from blochtorrey.discrete.terms.term import ALL_LEVELS
from blochtorrey.mri.equation.bloch import Angles, BlochModes
from blochtorrey.mri.equation.sample import Sample
from blochtorrey.mri.equation.terms import ComplexSpaceTerm, PhasedTimeTerm, as_levels, as_real
from blochtorrey.numerics.chunks import spans
from blochtorrey.numerics.time_matrix import BlockSolve
from blochtorrey.runtime.petsc import logged

_BLOCK = 8  # levels whose past is summed in one product


def under_gradient(medium: Medium) -> Medium:
    """A gradient's phase leaves neither the box's modes nor a constant alone."""
    return replace(medium, is_homogeneous=False, has_null_space=False, has_closed_pores=False)


class SignalSystem(System):
    """The `time` term plus the space operator of `sample`, with Bloch shifts by the `angles`, and
    with the `powers` of an extrusion if it has one."""

    def __init__(
        self, sample: Sample, time: PhasedTimeTerm, angles: Angles, powers: np.ndarray | None
    ) -> None:
        self.space_term = ComplexSpaceTerm(sample, time.layout, angles, time.matrix.size, powers)
        super().__init__(time, self.space_term.at(ALL_LEVELS))
        self.level_terms, self._phased = [self.space_term], (sample, time, angles, powers)

    @property
    def medium(self) -> Medium:
        return under_gradient(self.space.medium)

    def shift(self, bases: Sequence[str]) -> Shift:
        return _PhasedShift(*self._phased, bases)

    def as_levels(self, x: np.ndarray) -> np.ndarray:
        return as_levels(x)


class _PhasedShift:
    """The `Shift` e^−Φ A_t e^Φ, on the complex arrays that `as_levels` gives."""

    levels = ALL_LEVELS

    def __init__(
        self,
        sample: Sample,
        time: PhasedTimeTerm,
        angles: Angles,
        powers: np.ndarray | None,
        bases: Sequence[str],
    ) -> None:
        self._powers = powers
        self._sample, self._time, self._bases = sample, time, bases
        self._lines = sample.lines.at({axis: each.ravel() for axis, each in angles.items()})
        self._shape = (time.matrix.size, *time.layout.shape[:-1])  # [t, measurement, x, y, z]

    @cached_property
    def _modes(self) -> BlochModes:
        return BlochModes(self._lines, self._bases, self._sample.space.kappa.means)

    def transform(self, x: np.ndarray, to_modes: bool) -> None:
        """Only the axes along which Φ is constant have one transform for all the levels."""
        self._modes.transform(x, self._sample.steady_axes, to_modes)

    def solve_modes(
        self,
        x: np.ndarray,
        out: np.ndarray,
        multiple: float,
        transpose: bool,
        times_right: bool = False,
    ) -> None:
        modes, steady = self._modes, self._sample.steady_axes
        others = [axis for axis in range(x.ndim - 1) if axis not in steady]
        shifts = multiple * modes.eigenvalues(self._lines)
        shifts = shifts.reshape(self._shape) if self._lines.angles else shifts[None]
        if self._powers is not None:
            grid = self._sample.grid
            kappa = self._sample.space.kappa.means[0] / grid.mesh.axis_scales[0] * grid.mesh.scale
            shifts = shifts + multiple * kappa * self._powers[(..., *(None,) * len(grid.axes))]

        def solve(level: int, values: np.ndarray, diagonal: float) -> None:
            modes.transform(values, others, to_modes=True)
            values *= 1 / (diagonal + shifts[level % len(shifts)])
            modes.transform(values, others, to_modes=False)

        if out is not x:
            out[...] = x
        self._march(out, solve, transpose)

    def solve_points(self, x: np.ndarray, diagonal: np.ndarray, transpose: bool) -> None:
        (before, after), layout = self._time.around(transpose), self._time.layout
        x = x.reshape(self._shape)
        x *= before
        rows, shifts = (
            layout.by_level(as_real(x)),
            np.broadcast_to(diagonal[..., None], layout.shape),
        )
        self._time.matrix.solve(rows, rows, transpose, shifts.ravel())
        x *= after

    def substitute(self, x: np.ndarray, solve: BlockSolve, transpose: bool) -> None:
        self._march(x, lambda _, values, a: solve(values[None], np.full((1, 1), a)), transpose)

    def apply_right(self, x: np.ndarray, power: int) -> None:
        pass

    def without_constant(self) -> Self:
        return self

    def _march(
        self, x: np.ndarray, solve: Callable[[int, np.ndarray, float], None], transpose: bool
    ) -> None:
        """Overwrites `x` a level at a time. `solve` gets its number, values and diagonal."""
        time, x = self._time, x.reshape(self._shape)
        order = np.arange(len(x))[:: -1 if transpose else 1]
        matrix = (time.dense.T if transpose else time.dense)[np.ix_(order, order)]
        (before, after), w = time.around(transpose), np.empty_like(x)
        rows = time.layout.by_level(as_real(w))
        with logged("BTTimeSolve"):
            for block in spans(len(x), _BLOCK):
                past = slice(int(matrix[block].any(axis=0).argmax()), block.start)  # short at α = 1
                np.matmul(matrix[block, past], rows[past], out=rows[block])
                for step in range(block.start, block.stop):
                    level, recent = order[step], slice(block.start, step)
                    rows[step] += matrix[step, recent] @ rows[recent]
                    w[step] *= after[level]
                    x[level] -= w[step]
                    solve(level, x[level], matrix[step, step])
                    np.multiply(x[level], before[level], out=w[step])
