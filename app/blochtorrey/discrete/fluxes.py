"""The flux into the domain through each face and the wall, by the scheme's own balance.

With the source and the reaction they add up to the Caputo derivative of ∫u, if diffusion conserves
mass. That integral takes in a strip beside each Dirichlet face, whose u is the face's value. So the
flux there is what passes from the strip to the cells, plus what the strip itself gains.
"""

import math

import numpy as np

from blochtorrey.discrete.boundary.rows_and_right_hand_side import inflow_at, surface_at
from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.integral import Integral
from blochtorrey.discrete.sampler import samplers_on
from blochtorrey.discrete.terms.diffusion import Diffusion
from blochtorrey.discrete.terms.stencil import towards_face
from blochtorrey.discrete.terms.term import FIRST_LEVEL
from blochtorrey.discrete.timeline import Instants
from blochtorrey.model.boundary.table import WALL, Place, face_names
from blochtorrey.runtime.petsc import shared_errors


class Fluxes:
    """Those of an `equation` with one layer, through the surfaces in `names`. Collective."""

    def __init__(self, equation: Equation) -> None:
        self._equation, self._grid = equation, equation.grid
        self._samplers, self._integral = samplers_on(equation.grid), Integral(equation)
        labels = {place: name for name, place in face_names(len(self._grid.axes)).items()}
        self._conditions = [
            (place, condition)
            for place, condition in equation.data.boundary.conditions
            if not (condition.wraps or condition.is_wall)
        ]
        self.names = [WALL if place is None else labels[place] for place, _ in self._conditions]
        with shared_errors(equation.comm):
            self._in_strips = self._integral.in_strips(range(len(equation.timeline.main.levels)))
        if None in dict(self._conditions) and not self._grid.geometry.has_cut_cells:
            self._start_from_initial_value()

    def at(self, level: int, u: np.ndarray) -> np.ndarray:
        """The fluxes at a `level` after the first, whose unknowns are `u`."""
        equation, grid, main = self._equation, self._grid, self._equation.timeline.main
        at = main.sampled[level : level + 1]
        diffusion, gains, sums = equation.diffusion(at), self._gains(at, u), []
        for place, condition in self._conditions:
            surface = surface_at(place, diffusion, FIRST_LEVEL, at, self._samplers)
            flux = grid.geometry.volumes * inflow_at(condition, surface, u)
            if condition.has_value:
                with shared_errors(equation.comm):
                    strip = self._integral.strip_in_cells(place)
                flux = flux - _loss(diffusion, place) * u - strip * gains
            stored = (
                self._derivative(self._in_strips[place], level) if place in self._in_strips else 0
            )
            sums.append(flux.sum() + stored)
        cell = math.prod(axis.spacing for axis in grid.axes)
        return grid.layout.reduce(sums) * cell / equation.scale

    def _start_from_initial_value(self) -> None:
        """At t = 0, ∫u has the initial value in the strips too. The wall brings in the rest."""
        equation, strips = self._equation, self._in_strips
        initial, cell = equation.initial(), math.prod(axis.spacing for axis in self._grid.axes)
        given = (self._grid.geometry.volumes * initial).sum() + sum(s[0] for s in strips.values())
        whole = self._integral.of(range(1), initial)[0] / cell
        wall = strips.setdefault(None, np.zeros(len(equation.timeline.main.levels)))
        wall[0] += whole / equation.comm.size - given

    def _gains(self, at: Instants, u: np.ndarray) -> np.ndarray:
        """The source and the reaction in each cell, which stand for those in a strip beside it."""
        equation, gains = self._equation, np.zeros(u.shape)
        with shared_errors(equation.comm):
            equation.add_source(at, gains)
        if equation.data.reaction is not None:
            gains += equation.reaction(at, has_fluxes=False).values(FIRST_LEVEL, u)
        return gains

    def _derivative(self, history: np.ndarray, level: int) -> float:
        """The scheme's, of values at all levels. To level 1 they are taken as linear in t."""
        timeline = self._equation.timeline
        steps, changes = timeline.main, history[: level + 1] - history[0]
        if level == 1:
            steps, changes = timeline.start, timeline.start.levels.positions * changes[1]
        row = steps.weights.block(np.array([len(changes) - 1]), np.arange(len(changes)))
        return float(row[0] @ changes)


def _loss(diffusion: Diffusion, place: Place | None) -> np.ndarray:
    """The rate at which each cell's mass jumps to a Dirichlet face, or to the wall."""
    grid, kappa = diffusion.grid, diffusion.kappa
    if place is None:
        axes = zip(kappa.factors, diffusion.factors, strict=True)
        return sum((k * (each.loss + sum(each.face_weights)) for k, each in axes), np.zeros(()))
    axis, side = place
    if diffusion.factors:
        return -towards_face(kappa, axis, side) * diffusion.factors[axis].face_weights[side]
    return -kappa.factors[axis] * grid.on_axis(axis, grid.axes[axis].operator.face_weights(side))
