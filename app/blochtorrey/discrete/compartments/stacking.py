"""The compartments' grids, geometries and diffusion as those of one array."""

import copy
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from blochtorrey.discrete.diffusivity import diffusivity_of
from blochtorrey.discrete.grid import Grid, SetUps
from blochtorrey.discrete.lines import Lines
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.terms.diffusion import Diffusion
from blochtorrey.discrete.terms.stencil import GeometricFactors, Stencil
from blochtorrey.discrete.timeline import Instants
from blochtorrey.model.fields import Field
from blochtorrey.parallel.layout import Layout, interleaved


class StackedGrid(Grid):
    """The grids of all the `layers`, of which each has one compartment of `mesh`.

    It samples data that all compartments share, but has no patches of its own.
    """

    def __init__(self, mesh: Mesh, layers: Sequence[Grid], set_ups: SetUps) -> None:
        first = layers[0]
        self._set_ups, self._layers = set_ups, layers
        self.mesh, self.axes, self.nodes = mesh, first.axes, first.nodes
        copies = (len(layers), *(1,) * (len(self.axes) - 1))
        self.layout = Layout(first.layout.comm, first.layout.points, first.layout.parts, copies)
        geometries = [each.geometry for each in layers]
        self.geometry = _stacked(
            geometries, ("fractions", "volumes", "active", "per_volume"), first
        )

    def require_points(self) -> None:
        for layer in self._layers:
            layer.require_points()

    def sample(self, field: Field, instants: Instants) -> np.ndarray:
        return interleaved([each.sample(field, instants) for each in self._layers], self.axes)


def stacked_diffusion(lines: Lines, layers: Sequence[Diffusion]) -> Diffusion:
    """Diffusion within each of the `layers`, on the `lines` of their stacked grid. Collective."""
    grid, first, kappas, factors = lines.grid, layers[0].grid, [], []
    for axis, scale in enumerate(grid.mesh.axis_scales):
        own = [each.kappa.factors[axis] * each.grid.geometry.active / scale for each in layers]
        kappas.append(interleaved(own, grid.axes))
        shared: GeometricFactors = _stacked(
            [each.factors[axis] for each in layers], ("apertures", "loss"), first
        )
        shared.lines = lines
        factors.append(shared)
    names = [each.name for each in fields(Stencil)]
    along_axes = zip(*(each.stencils for each in layers), strict=True)
    stencils = [_stacked(along, names, first) for along in along_axes]
    return Diffusion(lines, diffusivity_of(grid, kappas), factors, True, stencils, layers)


def _stacked(objects: Sequence[Any], names: Sequence[str], layer: Grid) -> Any:
    """A copy of the first of the `objects`, with all their arrays that have those `names`."""
    whole = copy.copy(objects[0])
    for name in names:
        if getattr(whole, name) is not None:
            arrays = [getattr(each, name) + np.zeros(layer.layout.shape) for each in objects]
            values = interleaved(arrays, layer.axes).astype(getattr(whole, name).dtype, copy=False)
            object.__setattr__(whole, name, values)
    return whole
