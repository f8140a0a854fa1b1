"""The matrix Σ κ_a G_a ⊗ I + I ⊗ A_t for some unknown levels, acting on grid values."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from blochtorrey.discrete.diffusivity import at_levels, sample_diffusivity
from blochtorrey.discrete.grid import Grid, Steps
from blochtorrey.model.fields import Patch
from blochtorrey.numerics import riesz
from blochtorrey.numerics.chunks import Scratch
from blochtorrey.numerics.time_fft import FftTimeMatrix
from blochtorrey.numerics.time_matrix import TimeMatrix
from blochtorrey.numerics.toeplitz import ToeplitzProduct
from blochtorrey.runtime.petsc import logged


class System:
    """One class serves the L1 start, the L2 levels, and a single level in time stepping."""

    def __init__(self, grid: Grid, steps: Steps, levels: range, use_fft: bool = False) -> None:
        self.grid, self.layout, self.steps, self.levels = grid, grid.layout, steps, levels
        self.shape = (len(levels), *grid.layout.shape)
        self.time = TimeMatrix(steps.weights, levels)
        self.diffusivity = sample_diffusivity(grid, steps, levels)
        self.use_fft = use_fft
        # Newton's method adds a diagonal, which the preconditioner sees as its mean at each level.
        self.extra_diagonal: np.ndarray | None = None
        self.extra_means = np.zeros(len(levels))
        self.scratch = Scratch()

    @cached_property
    def fft_time(self) -> FftTimeMatrix:
        return FftTimeMatrix(self.time)

    def by_level(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(len(self.levels), self.layout.size)

    def per_level(self, values: np.ndarray) -> np.ndarray:
        """One value per level, shaped to broadcast."""
        return values.reshape(-1, *(1,) * len(self.layout.shape))

    def patch(self, chunk: slice) -> Patch:
        levels = self.levels[chunk]
        return self.grid.patch(self.steps, slice(levels.start, levels.stop))

    def chunks(self) -> Iterator[slice]:
        return self.layout.level_chunks(len(self.levels))

    def multiply_time(self, x: np.ndarray, out: np.ndarray, transpose: bool, **more: Any) -> None:
        """`TimeMatrix.multiply` on boxes."""
        with logged("BTTimeProduct", self.time.flops_per_column * self.layout.size):
            self.time.multiply(self.by_level(x), self.by_level(out), transpose, **more)

    def multiply(self, x: np.ndarray, out: np.ndarray, transpose: bool = False) -> None:
        """Without the extra diagonal."""
        if self.use_fft:
            with logged("BTTimeProduct"):
                self.fft_time.multiply(self.by_level(x), self.by_level(out), transpose)
        else:
            self.multiply_time(x, out, transpose)
        for chunk in self.chunks():
            self.add_space_product(chunk, x[chunk], out[chunk], transpose)

    def add_space_product(
        self, chunk: slice, x: np.ndarray, out: np.ndarray, transpose: bool = False
    ) -> None:
        """out += Σ κ_a G_a x at the levels `chunk`. One level of `x` may stand for them all."""
        with logged("BTSpaceProduct"):
            term = self.scratch("term", x.shape)
            for axis, factors in enumerate(self.diffusivity.factors):
                factor = at_levels(factors, chunk)
                self.layout.along(
                    axis, self._difference(axis), factor * x if transpose else x, term
                )
                out += term if transpose else factor * term

    def diagonal(self) -> np.ndarray:
        """Without the extra diagonal."""
        values = np.empty(self.shape)
        values[...] = self.per_level(self.time.diagonal)
        for factor, beta in zip(self.diffusivity.factors, self.grid.terms.beta, strict=True):
            values += factor * riesz.weights(beta, 1)[0]
        return values

    def set_extra_diagonal(self, values: np.ndarray) -> None:
        sums = self.by_level(values).sum(axis=1)
        self.extra_diagonal = values
        self.extra_means = self.layout.reduce(sums) / np.prod(self.layout.points)

    def _difference(self, axis: int) -> ToeplitzProduct:
        beta, size = self.grid.terms.beta[axis], self.layout.points[axis]
        key = ("difference", beta, size, self.use_fft)
        if key not in self.grid.cache:
            self.grid.cache[key] = ToeplitzProduct(riesz.weights(beta, size), self.use_fft)
        return self.grid.cache[key]
