"""The difference between solutions on different points."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from blochtorrey.discrete.axis import Axis
from blochtorrey.numerics.chunks import as_lines

_STENCIL = 4


@dataclass(frozen=True)
class Picture:
    """u[t, x, y, z] at a few times, with its faces."""

    axes: tuple[Axis, ...]
    u: np.ndarray


def difference(a: Picture, b: Picture) -> float:
    """The largest at the unknowns of the coarser, relative to the largest |u| in either."""
    coarse, fine = sorted((a, b), key=lambda picture: picture.u.size)
    size = max(np.abs(a.u).max(), np.abs(b.u).max())
    return largest_difference(coarse, fine) / size if size else 0.0


def largest_difference(coarse: Picture, fine: Picture) -> float:
    u = fine.u
    for number, (source, target) in enumerate(zip(fine.axes, coarse.axes, strict=True)):
        lines = np.moveaxis(as_lines(np.ascontiguousarray(u), number + 1), 1, 0)
        moved = _to_points(source, target.points, lines.reshape(len(lines), -1))
        shape = (*u.shape[: number + 1], len(moved), *u.shape[number + 2 :])
        u = np.moveaxis(moved.reshape(len(moved), *lines.shape[1:]), 0, 1).reshape(shape)
    inside = (slice(None), *(axis.unknown for axis in coarse.axes))
    return float(np.abs(u - coarse.u)[inside].max())


def _to_points(axis: Axis, wanted: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolates the rows of `values`, one per point of `axis`, to points of the same span.

    What is interpolated is smooth even at the faces: u, less the steady state between its faces'
    values, over (distance)^(β/2).
    """
    points, half = axis.points, axis.operator.beta / 2
    source, target = ((x - points[0]) / (points[-1] - points[0]) for x in (points, wanted))

    def steady(s: np.ndarray) -> np.ndarray:
        return values[0] + np.outer(special.betainc(half, half, s), values[-1] - values[0])

    inner = source[1:-1]
    smooth = (values[1:-1] - steady(inner)) / ((inner * (1 - inner)) ** half)[:, None]
    layer = ((target * (1 - target)) ** half)[:, None]
    return steady(target) + layer * (_lagrange(inner, target) @ smooth)


def _lagrange(nodes: np.ndarray, wanted: np.ndarray) -> sparse.csr_array:
    size = min(_STENCIL, len(nodes))
    first = np.clip(np.searchsorted(nodes, wanted) - size // 2, 0, len(nodes) - size)
    near = first[:, None] + np.arange(size)
    weights = np.ones(near.shape)
    for i in range(size):
        for other in nodes[np.delete(near, i, axis=1)].T:
            weights[:, i] *= (wanted - other) / (nodes[near[:, i]] - other)
    starts = size * np.arange(len(wanted) + 1)
    return sparse.csr_array((weights.ravel(), near.ravel(), starts), (len(wanted), len(nodes)))
