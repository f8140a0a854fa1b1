"""The equation of a problem with compartments, made of one plain equation for each."""

import copy
from functools import cached_property

import numpy as np

from blochtorrey.discrete.boundary.membranes import links_of
from blochtorrey.discrete.closed_parts import ClosedParts, closed_parts
from blochtorrey.discrete.compartments.stacking import StackedGrid, stacked_diffusion
from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.grid import Grid, SetUps
from blochtorrey.discrete.growth import Growth, quickest
from blochtorrey.discrete.lines import Lines
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.reaction import Reaction, ReactionSum
from blochtorrey.discrete.terms.diffusion import Diffusion
from blochtorrey.discrete.timeline import Instants
from blochtorrey.model.problem import Problem
from blochtorrey.model.problem_data import ProblemData
from blochtorrey.parallel.layout import interleaved
from blochtorrey.runtime.petsc import Comm


def equation_of(
    problem: Problem, mesh: Mesh, comm: Comm, noise: float = 0.0, set_ups: SetUps | None = None
) -> Equation:
    """The `Equation` of any problem. Collective."""
    kind = CompartmentEquation if mesh.data.compartments else Equation
    return kind(problem, mesh, comm, noise, set_ups)


class CompartmentEquation(Equation):
    """Its `layers` sample each compartment's data, and its own arrays hold them all."""

    def __init__(
        self, problem: Problem, mesh: Mesh, comm: Comm, noise: float, set_ups: SetUps | None
    ) -> None:
        set_ups = {} if set_ups is None else set_ups
        self._layers = [
            Equation(problem, mesh.of(part), comm, noise, set_ups) for part in mesh.data.parts
        ]
        grids = [layer.grid for layer in self._layers]
        self._set_up(problem, StackedGrid(mesh, grids, set_ups), noise)
        self.result_grid = Grid(mesh, comm, set_ups, [each.geometry for each in grids])

    @property
    def layers(self) -> list[Equation]:
        return self._layers

    def with_data(self, data: ProblemData) -> Equation:
        other = copy.copy(self)
        other.data, other._layers = data, list(map(Equation.with_data, self._layers, data.parts))
        return other

    def initial(self) -> np.ndarray:
        return interleaved([layer.initial() for layer in self._layers], self.grid.axes)

    def reaction(self, instants: Instants, has_fluxes: bool = True) -> Reaction:
        terms = [
            (term, self.grid.layout.copy_of(number))
            for number, layer in enumerate(self._layers)
            for term in layer.reaction_terms(instants, has_fluxes)
        ]
        return ReactionSum(self.layout, instants, terms)

    @cached_property
    def growth(self) -> Growth:
        return quickest([layer.growth for layer in self._layers])

    def _new_diffusion(self, at: Instants, use_fft: bool) -> Diffusion:
        layers = [layer.diffusion(at) for layer in self._layers]
        return stacked_diffusion(Lines(self.grid, self._operators, use_fft), layers)

    @cached_property
    def _closed_parts(self) -> ClosedParts:
        diffusion = self.diffusion(self.timeline.main.sampled[-1:])
        joined = links_of(diffusion).ends if self.data.permeability.any() else None
        return closed_parts(self.grid, diffusion.factors, joined)

    def add_forcing(self, instants: Instants, diffusion: Diffusion, out: np.ndarray) -> None:
        for number, (layer, own) in enumerate(zip(self._layers, diffusion.layers, strict=True)):
            layer.add_forcing(instants, own, out[:, self.layout.copy_of(number)])

    def add_source(self, instants: Instants, out: np.ndarray) -> None:
        for number, layer in enumerate(self._layers):
            layer.add_source(instants, out[:, self.layout.copy_of(number)])

    def add_inflow(self, instants: Instants, diffusion: Diffusion, out: np.ndarray) -> None:
        for number, (layer, own) in enumerate(zip(self._layers, diffusion.layers, strict=True)):
            layer.add_inflow(instants, own, out[:, self.layout.copy_of(number)])
