"""How far two solutions differ, and how far one is from smooth, in a problem's `error_norm`."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from blochtorrey.accuracy.difference import GridSolution, gaps_between
from blochtorrey.model.problem import Problem, data_of, error_norm_of
from blochtorrey.numerics.point_values import Places


@dataclass(frozen=True)
class Roughness:
    """The second differences of u along each axis, relative to u, and where they are largest."""

    sizes: tuple[float, ...]
    place: tuple[float, ...]


class Norm:
    """The `error_norm` of a problem. Over several times it is the largest."""

    def __init__(self, problem: Problem) -> None:
        self._name, self._probes = error_norm_of(problem), np.array(problem.probes or ())
        data, self._holders = data_of(problem), None
        if data.compartments and data.partition and problem.probes:
            self._holders = data.partition.holders(self._probes.T)
        wall = data.boundary.wall
        self._outside = np.nan  # u beyond a wall, where that is one known value
        if wall is not None and wall.has_value:
            value = wall.value.constant if wall.value else 0.0
            self._outside = np.nan if value is None else value

    def size(self, solution: GridSolution) -> float:
        """That of u itself."""
        return self._of(self.at_probes(solution) if self._name == "probes" else solution.u)

    def difference(self, a: GridSolution, b: GridSolution) -> float:
        """At the probes or at the coarser grid's unknowns, relative to the larger solution."""
        if self._name == "probes":
            gaps = self.at_probes(a) - self.at_probes(b)
            is_shown = not np.isnan(gaps).any()
        else:
            gaps = gaps_between(*sorted((a, b), key=lambda solution: solution.u.size))
            is_shown = not np.isnan(gaps).all()
        if not is_shown:  # a region so thin that these grids miss it
            return 1.0
        size = max(self.size(a), self.size(b))
        return self._of(gaps) / size if size else 0.0

    def between_points(self, solution: GridSolution) -> float:
        """The error of interpolating to the probes, which the other norms don't have."""
        if self._name != "probes" or not (size := self.size(solution)):
            return 0.0
        return self._of(self._places(solution).doubts(solution.u)) / size

    def roughness(self, solution: GridSolution) -> Roughness:
        """Probes have none, since their values are compared between the points."""
        size, axes = self.size(solution), solution.axes
        if self._name == "probes" or not size or min(solution.u.shape[1:]) < 3:
            return Roughness((0.0,) * len(axes), ())
        parts = [solution.alone(number).u for number in solution.numbers]
        parts = [np.where(np.isnan(u), self._outside, u) for u in parts]
        sizes: list[float] = []
        place: tuple[float, ...] = ()
        for number in range(len(axes)):
            bends = reduce(np.fmax, (np.abs(np.diff(u, 2, axis=1 + number)) for u in parts))
            sizes.append(self._of(bends) / size)
            if sizes[-1] == max(sizes):
                index = np.unravel_index(np.nan_to_num(bends).argmax(), bends.shape)[1:]
                pairs = enumerate(zip(axes, index, strict=True))
                place = tuple(float(axis.points[i + (n == number)]) for n, (axis, i) in pairs)
        return Roughness(tuple(sizes), place)

    def at_probes(self, solution: GridSolution) -> np.ndarray:
        """u there, indexed [t, probe]."""
        return self._places(solution).values(solution.u)

    def _places(self, solution: GridSolution) -> Places:
        lines = [axis.line for axis in solution.axes]
        return Places(lines, self._probes, solution.labels, self._holders)

    def _of(self, values: np.ndarray) -> float:
        """The norm of those `values` [t, …] that are not NaN."""
        largest = float(np.fmax.reduce(np.abs(values), axis=None, initial=0))
        if self._name != "mean" or not largest:
            return largest
        squares = (values.reshape(len(values), -1) / largest) ** 2
        counts = np.maximum(np.isfinite(squares).sum(axis=1), 1)
        return largest * float(np.sqrt(np.nansum(squares, axis=1) / counts).max())
