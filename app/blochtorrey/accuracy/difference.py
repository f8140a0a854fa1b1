"""The difference between solutions on different points."""

import itertools
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse, special

from blochtorrey.discrete.axes.axis import Axis
from blochtorrey.numerics.chunks import as_lines
from blochtorrey.numerics.point_values import lagrange_stencils

_STENCIL = 4
_OFFSETS = (-2, 0, 2)  # of the stencil, in points: before the target, around it or after it
_STEP = 0.2  # of the largest |u|


@dataclass(frozen=True)
class GridSolution:
    """u[t, x, y, z] at a few times, with its Dirichlet faces, and NaN outside a region.

    `labels` number the points' compartments, if there are any.
    """

    axes: tuple[Axis, ...]
    u: np.ndarray
    has_kinks: bool = False
    labels: np.ndarray | None = None

    def alone(self, number: int) -> "GridSolution":
        """u in one compartment, as if that were a region."""
        if self.labels is None:
            return self
        return GridSolution(
            self.axes, np.where(self.labels == number, self.u, np.nan), self.has_kinks
        )

    @property
    def numbers(self) -> range:
        """Those of its compartments."""
        return range(1 if self.labels is None else max(self.labels.max() + 1, 1))


def largest_difference(coarse: GridSolution, fine: GridSolution) -> float:
    """The largest of the `gaps_between` them; NaN if no point is in both."""
    return float(np.fmax.reduce(gaps_between(coarse, fine), axis=None))


def gaps_between(coarse: GridSolution, fine: GridSolution) -> np.ndarray:
    """|`fine` − `coarse`| at the coarse unknowns, by interpolation; NaN where that can't be had."""
    return reduce(np.fmax, (_gaps(coarse.alone(n), fine.alone(n)) for n in coarse.numbers))


def _gaps(coarse: GridSolution, fine: GridSolution) -> np.ndarray:
    centred = (0,) * len(coarse.axes)

    def gaps(stencil: int, offsets: tuple[int, ...]) -> np.ndarray:
        return np.abs(_on_axes(fine, coarse.axes, stencil, offsets) - coarse.u)

    least = gaps(_STENCIL, centred)
    # Interpolation across a kink has only first order, and across a wall none. But some stencil
    # lies on one side of it.
    has_kinks, is_by_wall = _has_resolved_kinks(fine), np.isnan(least) & ~np.isnan(coarse.u)
    choices = _OFFSETS if has_kinks or is_by_wall.any() else ()
    for offsets in itertools.product(choices, repeat=len(centred)):
        least = np.where(has_kinks | is_by_wall, np.fmin(least, gaps(_STENCIL, offsets)), least)
    if np.isfinite(least).sum() < 0.3 * np.isfinite(coarse.u).sum():  # few fit in a thin region
        least = np.where(np.isnan(least), gaps(2, centred), least)
    inside = (slice(None), *(axis.unknown for axis in coarse.axes))
    return least[inside]


def _has_resolved_kinks(solution: GridSolution) -> bool:
    """Whether u has kinks that the grid resolves. A large step between points is a missed layer."""
    if not solution.has_kinks:
        return False
    u = solution.u
    steps = (np.nanmax(np.abs(np.diff(u, axis=axis)), initial=0) for axis in range(1, u.ndim))
    return bool(max(steps) <= _STEP * np.nanmax(np.abs(u), initial=0))


def _on_axes(
    solution: GridSolution, axes: tuple[Axis, ...], stencil: int, offsets: tuple[int, ...]
) -> np.ndarray:
    u = solution.u
    for number, (source, target) in enumerate(zip(solution.axes, axes, strict=True)):
        if np.array_equal(source.points, target.points):
            continue
        lines = np.moveaxis(as_lines(np.ascontiguousarray(u), number + 1), 1, 0)
        rows = lines.reshape(len(lines), -1)
        moved = _to_points(source, target.points, rows, stencil, offsets[number])
        shape = (*u.shape[: number + 1], len(moved), *u.shape[number + 2 :])
        u = np.moveaxis(moved.reshape(len(moved), *lines.shape[1:]), 0, 1).reshape(shape)
    return u


def _to_points(
    axis: Axis, wanted: np.ndarray, values: np.ndarray, stencil: int, offset: int
) -> np.ndarray:
    """Interpolates the rows of `values`, one per point of `axis`, to points of the same span.

    What is interpolated is smooth even at Dirichlet faces: u, less the steady state between their
    values, over (distance)^(β/2). The cusp (distance)^(β−1) at a Neumann face is taken out first.
    """
    (low, high), half = axis.nodes[[0, -1]], axis.beta / 2
    source, target = (np.clip((x - low) / (high - low), 0, 1) for x in (axis.points, wanted))
    cusps = np.zeros((len(target), 1))
    for side, face in enumerate(axis.faces):
        if face.mirrors and half < 1 and len(source) > 3:
            here, there = (np.abs(side - s) for s in (source, target))
            near = np.argsort(here)[:3]
            shapes = [np.ones(3), _cusp(here[near], half), (here[near] / here[near[0]]) ** 2]
            size = np.nan_to_num(np.linalg.inv(shapes)[:, 1] @ values[near])
            values = values - np.outer(_cusp(here, half), size)
            cusps = cusps + np.outer(_cusp(there, half), size)
    is_dirichlet = [face.has_value for face in axis.faces]
    ends = [np.nan_to_num(values[-side]) for side in (0, 1) if is_dirichlet[side]] or [np.zeros(1)]

    def steady(s: np.ndarray) -> np.ndarray:
        return ends[0] + np.outer(special.betainc(half, half, s), ends[-1] - ends[0])

    def layer(s: np.ndarray) -> np.ndarray:
        return ((s ** is_dirichlet[0] * (1 - s) ** is_dirichlet[1]) ** half)[:, None]

    inner = source[axis.unknown]
    smooth = (values[axis.unknown] - steady(inner)) / layer(inner)
    weights = _lagrange(inner, target, stencil, offset)
    return cusps + steady(target) + layer(target) * (weights @ smooth)


def _cusp(distance: np.ndarray, half: float) -> np.ndarray:
    """distance^(β−1), for `half` = β/2, cut off smoothly before the other face."""
    return distance ** (2 * half - 1) * (1 - distance**2) ** 4


def _lagrange(nodes: np.ndarray, wanted: np.ndarray, stencil: int, offset: int) -> sparse.csr_array:
    """The matrix of Lagrange interpolation on `stencil` nodes, moved off centre by `offset`."""
    near, weights = lagrange_stencils(nodes, wanted, stencil, offset)
    starts = near.shape[1] * np.arange(len(wanted) + 1)
    return sparse.csr_array((weights.ravel(), near.ravel(), starts), (len(wanted), len(nodes)))
