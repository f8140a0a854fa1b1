"""κ on the grid: the factors of each axis's G, and the constants that stand in for them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.timeline import Instants
from blochtorrey.model.boundary.table import Place
from blochtorrey.model.fields import Field
from blochtorrey.runtime.petsc import MPI, shared_errors

_RATIO_OF_CONSTANTS, _MOST_CONSTANTS = 12, 8


class Contrast(Enum):
    """How much κ varies within one system."""

    NONE = "constant, in a box"
    MODERATE = "up to a hundredfold"
    HIGH = "more"  # the preconditioner is then too far off for its norm to stand for the error


@dataclass(frozen=True)
class Diffusivity:
    """Arrays are indexed [t, x, y, z] and may have length 1 along any of those."""

    factors: tuple[np.ndarray, ...]  # κ of each axis, times its share of the equation's scale
    means: tuple[float, ...]  # the same for the preconditioner's constant κ̄
    row_scale: np.ndarray | None  # κ̄/κ, None if κ is constant in a box
    row_scale_range: tuple[float, float] = (1.0, 1.0)
    has_one_shape: bool = True  # whether all axes and levels have the same κ, but for a factor
    between: tuple[np.ndarray, ...] = ()  # the factors from each point to the next, if known
    on_faces: Mapping[Place, np.ndarray] = field(default_factory=dict)  # and on some faces

    @property
    def contrast(self) -> Contrast:
        low, high = self.row_scale_range
        if self.row_scale is None:
            return Contrast.NONE
        return Contrast.HIGH if high > 100 * low else Contrast.MODERATE

    def of_means(self) -> "Diffusivity":
        shape = (1,) * self.factors[0].ndim
        return Diffusivity(tuple(np.full(shape, mean) for mean in self.means), self.means, None)

    def at_first_level(self) -> "Diffusivity":
        return replace(
            self,
            factors=tuple(each[:1] for each in self.factors),
            row_scale=None if self.row_scale is None else self.row_scale[:1],
            between=tuple(each[:1] for each in self.between),
            on_faces={place: each[:1] for place, each in self.on_faces.items()},
        )

    def blend(self) -> list[tuple[np.ndarray | None, float]]:
        """Pairs (w, c) with M̃⁻¹ ≈ Σ (A_t + c κ̄ G)⁻¹ diag(w), each a constant-κ inverse.

        Σ w/c is the row scaling κ̄/κ, which is exact where diffusion dominates. Constants that
        spanned κ's range would be exact where the time term dominates too, but do badly at jumps,
        so each is pulled some way towards κ̄. How far was found by trial.
        """
        low, high = self.row_scale_range
        if self.row_scale is None or high < 1.5 * low:
            return [(self.row_scale, 1.0)]
        count = min(math.ceil(math.log(high / low, _RATIO_OF_CONSTANTS)) + 1, _MOST_CONSTANTS)
        nodes = np.geomspace(low, high, count)
        pulls = np.clip(nodes**0.6, 1 / 4, 4)
        hats = (np.interp(self.row_scale, nodes, hat) for hat in np.eye(count))
        return [(hat * p, p / node) for hat, p, node in zip(hats, pulls, nodes, strict=True)]


def at_levels(values: np.ndarray, levels: slice) -> np.ndarray:
    return values if len(values) == 1 else values[levels]


def sample_diffusivity(grid: Grid, fields: Sequence[Field], levels: Instants) -> Diffusivity:
    """From κ of each axis. Collective."""
    with shared_errors(grid.layout.comm):
        values = {kappa: _values(grid, kappa, levels) for kappa in dict.fromkeys(fields)}
    kappas, scales = [values[kappa] for kappa in fields], grid.mesh.axis_scales
    # Outside a region the values are 0. A trial's coarse grid may have no others.
    lows = grid.layout.reduce([k.min(initial=1e300, where=k > 0) for k in kappas], MPI.MIN)
    highs = grid.layout.reduce([kappa.max(initial=0) for kappa in kappas], MPI.MAX)
    middles = np.where(lows == highs, lows, np.sqrt(lows) * np.sqrt(highs))
    if grid.cells is not None:
        middles = np.where(highs > 0, middles, 1.0)
        kappas = [np.where(k > 0, k, middle) for k, middle in zip(kappas, middles, strict=True)]
    means = tuple(float(mean) for mean in middles * scales)
    factors = tuple(kappa * scale for kappa, scale in zip(kappas, scales, strict=True))
    if (lows == highs).all() and grid.cells is None:
        return Diffusivity(factors, means, None).of_means()
    # Where the axes disagree, the geometric mean of their ratios splits the difference.
    logs = sum(np.log(middle / kappa) for middle, kappa in zip(middles, kappas, strict=True))
    row_scale = np.exp(logs / len(kappas))
    low, high = grid.layout.reduce(
        [-row_scale.min(initial=np.inf), row_scale.max(initial=0)], MPI.MAX
    )
    has_one_shape = len(row_scale) == 1 and (len(values) == 1 or bool((lows >= highs).all()))
    return Diffusivity(factors, means, row_scale, (-low, high), has_one_shape)


def _values(grid: Grid, kappa: Field, levels: Instants) -> np.ndarray:
    if kappa.constant is not None:
        return np.full((1,) * (1 + len(grid.axes)), kappa.constant)
    wanted = levels if kappa.varies_in_time else levels[:1]
    values = np.empty((len(wanted), *grid.layout.shape))
    for chunk in grid.layout.level_chunks(len(wanted)):
        values[chunk] = grid.sample(kappa, wanted[chunk])
        is_good = (values[chunk] > 0) | (False if grid.cells is None else ~grid.cells.counted)
        kappa.require(is_good, values[chunk], grid.patch(wanted[chunk]), "positive")
    return values
