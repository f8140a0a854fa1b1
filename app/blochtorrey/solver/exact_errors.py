"""The errors of a solution whose exact values are known."""

import math
from collections.abc import Iterator

import numpy as np

from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.low_rank_data import separated
from blochtorrey.model.fields import Field
from blochtorrey.numerics.chunks import CHUNK_ELEMENTS, Scratch, spans
from blochtorrey.numerics.expansion import Expansion
from blochtorrey.runtime.petsc import MPI, shared_errors
from blochtorrey.solver.march import SolvedWindow

_TILE_POINTS = 1024


class ExactErrors:
    """The error against the `exact` solution, level by level.

    `norms` holds the paper's maximum and discrete L2 norms at levels 1 … nt.
    """

    def __init__(self, equation: Equation, exact: Field, is_corrected: bool) -> None:
        self._is_corrected = is_corrected
        self._grid, self._exact = equation.result_grid, exact
        self._levels = equation.timeline.main.levels
        self.norms = np.zeros((2, len(self._levels) - 1))
        self.is_complete = False
        self._final: np.ndarray | None = None

    def measure(self, solved: SolvedWindow) -> None:
        """Adds the norms at the levels of one window. Collective."""
        grid, layout = self._grid, self._grid.layout
        numbers = np.arange(max(solved.levels.start, 1), solved.levels.stop)
        largest, squares = np.zeros((2, len(numbers)))
        for rows, error in self._pieces(solved, numbers):
            if grid.geometry.has_wall:
                error = np.where(grid.geometry.inside.ravel(), error, 0.0)
            squares[rows] += np.einsum("ij,ij->i", error, error)
            most = np.maximum(error.max(axis=1, initial=0), -error.min(axis=1, initial=0))
            largest[rows] = np.maximum(largest[rows], most)
        cell = math.prod(axis.spacing for axis in grid.axes)
        self.norms[0, numbers - 1] = layout.reduce(largest, MPI.MAX)
        self.norms[1, numbers - 1] = np.sqrt(cell * layout.reduce(squares))
        self.is_complete = solved.levels.stop == len(self._levels)
        if self.is_complete:
            self._final = solved.at(numbers[-1:]) - self._sampled(numbers[-1:])

    def _sampled(self, numbers: np.ndarray) -> np.ndarray:
        with shared_errors(self._grid.layout.comm):
            values = self._grid.sample(self._exact, self._levels[numbers])
        return np.broadcast_to(values, (len(numbers), *self._grid.layout.shape))

    def _pieces(
        self, solved: SolvedWindow, numbers: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """The error, indexed [level, point], in pieces that fit the cache where they can."""
        grid, layout, scratch, u = self._grid, self._grid.layout, Scratch(), solved.values
        times, nt = self._levels.times[numbers], grid.mesh.sizes.nt
        profiles = None
        if isinstance(u, Expansion) and not self._is_corrected:
            profiles = self._exact.time_profiles(times, grid.nodes, nt)
        if profiles is None or not isinstance(u, Expansion):
            for rows in layout.level_chunks(len(numbers), 4096 if isinstance(u, Expansion) else 32):
                values = solved.at(numbers[rows])
                with np.errstate(all="ignore"):
                    error = np.subtract(
                        values, self._sampled(numbers[rows]), scratch("error", values.shape)
                    )
                yield rows, layout.by_level(error)
            return
        offset = np.zeros((1, *layout.shape)) if u.offset is None else u.offset
        # Both are short sums of products, and so is their difference.
        profiles, fields = separated(profiles, lambda chosen: self._sampled(numbers[chosen]))
        left = np.hstack([u.functions, np.ones((len(u), 1)), -profiles])
        parts = [layout.by_level(part) for part in (u.fields, offset, fields)]
        for points in spans(layout.size, _TILE_POINTS):
            right = np.concatenate([part[:, points] for part in parts])
            for rows in spans(len(left), CHUNK_ELEMENTS // _TILE_POINTS):
                yield (
                    rows,
                    np.matmul(
                        left[rows], right, scratch("error", (len(left[rows]), right.shape[1]))
                    ),
                )

    def diagnostics(self) -> dict[str, np.ndarray]:
        """The norms by level, and on rank 0 the error at the last level. Collective."""
        assert self._final is not None
        layout = self._grid.layout
        whole = np.empty((1, *layout.points)) if layout.comm.rank == 0 else None
        layout.collect(self._final, whole, everywhere=False)
        if whole is not None and not self._grid.mesh.boundary.is_dirichlet_box:
            # Then it is given on all of the results' points
            padded = np.zeros((1, *(len(axis.points) for axis in self._grid.axes)))
            padded[(slice(None), *self._grid.unknown)], whole = whole, padded
        by_level = {"error_max": self.norms[0], "error_l2": self.norms[1]}
        by_level["error_t"] = self._levels.times[1:]
        return by_level if whole is None else {**by_level, "final_error": whole[0]}
