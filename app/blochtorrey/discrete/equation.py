"""A problem on its grid: the system and the right-hand side of any window of levels."""

import copy
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from blochtorrey.discrete.diffusivity import Diffusivity, sample_diffusivity
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.inflow import add_inflow
from blochtorrey.discrete.lines import Lines, Operators
from blochtorrey.discrete.links import with_face_values, with_links
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.openings import Opening, opening
from blochtorrey.discrete.sampler import Sampler
from blochtorrey.discrete.spill import Spill
from blochtorrey.discrete.system import System
from blochtorrey.discrete.terms.diffusion import DiffusionTerm
from blochtorrey.discrete.terms.exchange import ExchangeTerm
from blochtorrey.discrete.terms.time import FftTimeTerm, TimeTerm
from blochtorrey.discrete.timeline import Instants, Steps
from blochtorrey.model.discontinuities import may_jump
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.numerics.history import History
from blochtorrey.numerics.time_matrix import TimeMatrix
from blochtorrey.runtime.petsc import Comm, logged, shared_errors


@dataclass(frozen=True)
class Window:
    """Consecutive `levels` of `steps` that are solved together."""

    steps: Steps
    levels: range

    @property
    def instants(self) -> Instants:
        return self.steps.sampled[self.levels.start : self.levels.stop]

    def has_time_matrix_of(self, other: "Window") -> bool:
        """Equal steps give a Toeplitz matrix, but for the column of level 2."""
        is_toeplitz = self.steps.weights.is_uniform and self.steps is other.steps
        is_past_start = (
            min(self.levels.start, other.levels.start) >= 2 * self.steps.weights.degree - 1
        )
        return is_toeplitz and is_past_start and len(self.levels) == len(other.levels)


class Equation:
    """Every method is collective."""

    def __init__(self, problem: Problem, mesh: Mesh, comm: Comm) -> None:
        self.comm, self.data, self.scale = comm, data_of(problem), mesh.scale
        self.grid, self.timeline = Grid(mesh, comm), mesh.timeline
        self.layout = self.grid.layout
        self._operators = Operators(self.grid)
        self._static_diffusion: dict[bool, DiffusionTerm] = {}
        self._sampler = cache(partial(Sampler, self.grid))

    def with_data_of(self, problem: Problem) -> "Equation":
        """For a problem that has the same matrix, whose set-up it shares."""
        other = copy.copy(self)
        other.data, other._sampler = data_of(problem), cache(partial(Sampler, self.grid))
        return other

    def initial(self) -> np.ndarray:
        """Level 0, indexed [t, x, y, z]."""
        level = np.empty((1, *self.layout.shape))
        with shared_errors(self.comm):
            level[...] = self._sampler(self.data.initial).at(self.timeline.main.levels[:1])
        return level

    @cached_property
    def initial_size(self) -> float:
        return self.layout.largest(self.initial())

    def history(self, steps: Steps, known: np.ndarray) -> History:
        """The past of a march through `steps` that has just the levels `known`."""
        return History(steps.weights, steps.unknown, self.layout.by_level(known))

    def whole_system(self) -> System:
        """The paper's (2.5): levels 2 to nt."""
        return self.system(Window(self.timeline.main, self.timeline.main.unknown))

    def system(self, window: Window, use_fft: bool = False) -> System:
        matrix = TimeMatrix(window.steps.weights, window.levels)
        time = (FftTimeTerm if use_fft else TimeTerm)(matrix, self.layout)
        return System(self.grid, time, self.diffusion(window.instants, use_fft))

    def diffusion(self, instants: Instants, use_fft: bool = False) -> DiffusionTerm:
        if use_fft in self._static_diffusion:
            return self._static_diffusion[use_fft]
        kappa = sample_diffusivity(self.grid, self.data.kappa, instants)
        term = self._diffusion_term(kappa, instants, use_fft)
        if not self.data.kappa_varies_in_time:
            self._static_diffusion[use_fft] = term
        return term

    def _diffusion_term(self, kappa: Diffusivity, at: Instants, use_fft: bool) -> DiffusionTerm:
        grid, lines = self.grid, Lines(self.grid, self._operators, use_fft)
        is_conservative = self.data.is_conservative and kappa.row_scale is not None
        if self.data.kappa_varies:
            # Only the pointwise form has to turn a flux into a slope.
            boundary = self.data.boundary
            valued = [p for p, c in boundary.conditions if p and c.has_value]
            faces = valued if is_conservative else list(boundary.fluxes)
            kappa = with_face_values(kappa, grid, self.data.kappa, at, faces)
        if grid.cells is None and not is_conservative:
            return DiffusionTerm(grid, lines, kappa)
        if is_conservative and grid.mesh.is_fitted:
            kappa = with_links(kappa, grid, self.data.kappa, at)
        return ExchangeTerm(grid, lines, kappa, self._openings, is_conservative)

    @cached_property
    def _openings(self) -> list[Opening]:
        lines = Lines(self.grid, self._operators)
        return [opening(self.grid, lines, axis) for axis in range(len(self.grid.axes))]

    def right_hand_side(
        self, window: Window, system: System, history: History, offset: np.ndarray | None = None
    ) -> np.ndarray:
        """For the unknown u − `offset`, where that is one level, but without its diffusion."""
        rhs = np.empty(system.shape)
        with logged("BTRightHandSide"):
            flat_offset = None if offset is None else offset.ravel()
            history.right_hand_side(system.levels, flat_offset, self.layout.by_level(rhs))
            self.add_forcing(window.instants, system.diffusion, rhs)
        return rhs

    def add_forcing(self, instants: Instants, diffusion: DiffusionTerm, out: np.ndarray) -> None:
        """Adds the source, and what flows in at the faces and the wall."""
        if self._may_spill and (row_scale := diffusion.kappa.row_scale) is not None:
            self._add_source_beside_jumps(instants, 1 / row_scale, out)
        else:
            with shared_errors(self.comm):
                for chunk in self.layout.level_chunks(len(instants)):
                    self.add_source(instants[chunk], out[chunk])
        self.add_inflow(instants, diffusion, out)

    @property
    def _may_spill(self) -> bool:
        source, has_jumps = self.data.source, self.data.is_conservative and self.data.kappa_varies
        return has_jumps and self.grid.mesh.is_fitted and source is not None and may_jump(source)

    def _add_source_beside_jumps(
        self, instants: Instants, kappa: np.ndarray, out: np.ndarray
    ) -> None:
        source, grid = self.data.source, self.grid
        assert source is not None
        steady = Spill(grid, kappa) if len(kappa) == 1 else None
        for chunk in self.layout.level_chunks(len(instants)):
            with shared_errors(self.comm):
                averages = self._sampler(source).at(instants[chunk])
                excess = averages - source.evaluate(grid.patch(instants[chunk]))
            change = (steady or Spill(grid, kappa[chunk])).change(excess)
            out[chunk] += self.scale * (averages + change)

    def add_inflow(self, instants: Instants, diffusion: DiffusionTerm, out: np.ndarray) -> None:
        add_inflow(self.grid, self.data.boundary, self._sampler, instants, diffusion, out)

    def add_source(self, instants: Instants, out: np.ndarray) -> None:
        """This one is not collective."""
        source = self.data.source
        if source is not None and source.constant != 0:
            out += self.scale * self._sampler(source).at(instants)
