"""κ on the grid: the factors of each axis's G, and the constants that stand in for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.timeline import Instants
from blochtorrey.model.boundary.table import Place
from blochtorrey.model.fields import Field
from blochtorrey.runtime.petsc import MPI, shared_errors


@dataclass(frozen=True)
class Diffusivity:
    """κ for a window of levels. Arrays are indexed [t, x, y, z], and may have length 1 along any.

    Attributes:
        factors: κ of each axis, times what multiplies that axis's G in the scaled equation.
        means: The same for κ̄, the constant that stands for κ in the preconditioner.
        row_scale: κ̄/κ, or None if κ is constant and there is no region.
        row_scale_range: Its least and greatest value on all ranks.
        has_one_shape: Whether all axes and levels have the same κ, but for a factor.
        between: As `factors`, from each point to the next, where that is known.
        on_faces: As `factors`, on the faces that need it.
    """

    factors: tuple[np.ndarray, ...]
    means: tuple[float, ...]
    row_scale: np.ndarray | None
    row_scale_range: tuple[float, float] = (1.0, 1.0)
    has_one_shape: bool = True
    between: tuple[np.ndarray, ...] = ()
    on_faces: Mapping[Place, np.ndarray] = field(default_factory=dict)

    def of_means(self) -> "Diffusivity":
        """The constant κ̄ in place of κ."""
        shape = (1,) * self.factors[0].ndim
        return Diffusivity(tuple(np.full(shape, mean) for mean in self.means), self.means, None)

    def reciprocal(self) -> "Diffusivity":
        """κ̄²/κ in place of κ, with the same κ̄."""

        def inverted(axis: int, factor: np.ndarray) -> np.ndarray:
            return self.means[axis] * (self.means[axis] / factor)

        return replace(
            self,
            factors=tuple(inverted(*each) for each in enumerate(self.factors)),
            between=tuple(inverted(*each) for each in enumerate(self.between)),
            on_faces={place: inverted(place[0], k) for place, k in self.on_faces.items()},
        )


def at_levels(values: np.ndarray, levels: slice) -> np.ndarray:
    """Some `levels` of `values`, of which a single one stands for all."""
    return values if len(values) == 1 else values[levels]


def sample_diffusivity(grid: Grid, fields: Sequence[Field], levels: Instants) -> Diffusivity:
    """The `fields` of κ, one for each axis, at the points of `grid` and at `levels`. Collective."""
    with shared_errors(grid.layout.comm):
        values = {kappa: _values(grid, kappa, levels) for kappa in dict.fromkeys(fields)}
    kappas, scales = [values[kappa] for kappa in fields], grid.mesh.axis_scales
    # Outside a region the values are 0. A trial's coarse grid may have no others.
    lows = grid.layout.reduce([k.min(initial=1e300, where=k > 0) for k in kappas], MPI.MIN)
    highs = grid.layout.reduce([kappa.max(initial=0) for kappa in kappas], MPI.MAX)
    middles = np.where(lows == highs, lows, np.sqrt(lows) * np.sqrt(highs))
    if grid.geometry.has_wall:
        middles = np.where(highs > 0, middles, 1.0)
        kappas = [np.where(k > 0, k, middle) for k, middle in zip(kappas, middles, strict=True)]
    means = tuple(float(mean) for mean in middles * scales)
    factors = tuple(kappa * scale for kappa, scale in zip(kappas, scales, strict=True))
    if (lows == highs).all() and not grid.geometry.has_wall:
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
        is_good = (values[chunk] > 0) | ~grid.geometry.active
        kappa.require(is_good, values[chunk], grid.patch(wanted[chunk]), "positive")
    return values
