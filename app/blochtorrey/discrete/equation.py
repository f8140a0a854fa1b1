"""A problem on its grid: the system and the right-hand side of any window of levels."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blochtorrey.discrete.boundary.flux_reaction import FluxReaction
from blochtorrey.discrete.boundary.rows_and_right_hand_side import add_inflow, surface_at
from blochtorrey.discrete.closed_parts import ClosedParts, closed_parts
from blochtorrey.discrete.diffusivity import (
    sample_diffusivity,
    with_face_values,
    with_harmonic_means,
)
from blochtorrey.discrete.grid import Grid, SetUps
from blochtorrey.discrete.growth import Growth, growth_of
from blochtorrey.discrete.lines import Lines, Operators
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.reaction import FieldReaction, Reaction, ReactionSum
from blochtorrey.discrete.sampler import samplers_on
from blochtorrey.discrete.source_at_jumps import Spill
from blochtorrey.discrete.space_operator import SpaceOperator
from blochtorrey.discrete.system import System
from blochtorrey.discrete.terms.diffusion import Diffusion
from blochtorrey.discrete.terms.stencil import GeometricFactors
from blochtorrey.discrete.terms.term import ALL_LEVELS
from blochtorrey.discrete.terms.time import FftTimeTerm, TimeTerm
from blochtorrey.discrete.timeline import Instants, Steps
from blochtorrey.model.discontinuities import may_jump
from blochtorrey.model.problem import Problem
from blochtorrey.model.problem_data import ProblemData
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
        first = min(self.levels.start, other.levels.start)
        is_past_start = first >= 2 * self.steps.weights.degree - 1
        return is_toeplitz and is_past_start and len(self.levels) == len(other.levels)


class Equation:
    """`problem` on this rank's share of `mesh`. Every method but `add_source` is collective.

    The equation is multiplied by `scale`, which is h^β of the first axis, as in the paper. `noise`
    is a relative change of the initial state, for finding what the problem makes of round-off.
    Its arrays lie on `grid`, and results on `result_grid`, which differ only with compartments.
    """

    def __init__(
        self,
        problem: Problem,
        mesh: Mesh,
        comm: Comm,
        noise: float = 0.0,
        set_ups: SetUps | None = None,
    ) -> None:
        self._set_up(problem, Grid(mesh, comm, set_ups), noise)

    def _set_up(self, problem: Problem, grid: Grid, noise: float) -> None:
        self._alpha, self._noise, mesh = problem.alpha, noise, grid.mesh
        self.comm, self.data, self.scale = grid.layout.comm, mesh.data, mesh.scale
        self.grid = self.result_grid = grid
        self.layout, self.timeline = grid.layout, mesh.timeline
        self.space_varies_in_time = bool(self.data.varying_in_time)
        self._operators, self._samplers = Operators(self.grid), samplers_on(self.grid)
        self._steady_space: dict[bool, SpaceOperator] = {}
        self._steady_diffusion: dict[bool, Diffusion] = {}

    @property
    def layers(self) -> list["Equation"]:
        """That of each compartment, or just this one if there are none."""
        return [self]

    def with_data(self, data: ProblemData) -> "Equation":
        """The equation of other `data` that have the same matrix, whose set-up it shares."""
        other = copy.copy(self)
        other.data, other._samplers = data, samplers_on(self.grid.for_other_data())
        vars(other).pop("_initial", None)
        return other

    def initial(self) -> np.ndarray:
        """Level 0, indexed [t, x, y, z], which must not be changed."""
        return self._initial + self._noise * self._noise_pattern() if self._noise else self._initial

    def _noise_pattern(self) -> np.ndarray:
        """As large as the solver's round-off is at each point, in proportion, and not symmetric."""
        grid, is_local = self.grid, self.space(self.timeline.main.sampled[-1:]).medium.stays_local
        ramps = (grid.on_axis(i, np.linspace(0, i + 1, n)) for i, n in enumerate(grid.mesh.points))
        size = np.abs(self._initial) if is_local else self.layout.largest(self._initial) or 1.0
        return size * sum(ramps, np.ones(())) * grid.geometry.active

    @cached_property
    def _initial(self) -> np.ndarray:
        """It is sampled once, since a callable may draw random numbers."""
        level = np.empty((1, *self.layout.shape))
        with shared_errors(self.comm):
            level[...] = self._samplers(self.data.initial).at(self.timeline.main.levels[:1])
        return level

    def reaction(self, instants: Instants, has_fluxes: bool = True) -> Reaction:
        """The reaction at `instants`, with the fluxes that are not linear in u if it `has_fluxes`.

        Only those make the call collective.
        """
        terms = self.reaction_terms(instants, has_fluxes)
        everywhere = [(term, slice(None)) for term in terms]
        return terms[0] if len(terms) == 1 else ReactionSum(self.layout, instants, everywhere)

    def reaction_terms(self, at: Instants, has_fluxes: bool) -> list[Reaction]:
        """Those of `reaction`."""
        field, terms = self.data.reaction, list[Reaction]()
        if field is not None:
            terms.append(FieldReaction(self.grid, field, at))
        for place, condition in self.data.boundary.conditions if has_fluxes else ():
            if condition.reaction is not None:
                surface = surface_at(place, self.diffusion(at), ALL_LEVELS, at, self._samplers)
                terms.append(FluxReaction(condition.reaction, surface))
        return terms

    @cached_property
    def growth(self) -> Growth:
        """How quickly the reaction acts on the initial state."""
        if self.data.reaction is None:
            return Growth()

        def source(at: Instants) -> np.ndarray:
            with shared_errors(self.comm):
                self.add_source(at, level := np.zeros_like(self._initial))
            return level

        return growth_of(self.grid, self.data.reaction, self._initial, source, self._alpha)

    @cached_property
    def initial_size(self) -> float:
        """The largest |u| at t = 0."""
        return self.layout.largest(self.initial())

    def history(self, steps: Steps, known: np.ndarray) -> History:
        """The past of a march through `steps` that has just the levels `known`."""
        return History(steps.weights, steps.unknown, self.layout.by_level(known))

    def whole_system(self) -> System:
        """The paper's (2.5): levels 2 to nt."""
        return self.system(Window(self.timeline.main, self.timeline.main.unknown))

    def system(self, window: Window, use_fft: bool = False) -> System:
        """The matrix of `window`. With `use_fft`, its products are the paper's, by FFT."""
        matrix = TimeMatrix(window.steps.weights, window.levels)
        time = (FftTimeTerm if use_fft else TimeTerm)(matrix, self.layout)
        return System(time, self.space(window.instants, use_fft))

    def space(self, instants: Instants, use_fft: bool = False) -> SpaceOperator:
        """K at `instants`. If it is constant in time, one object serves all windows."""
        if use_fft in self._steady_space:
            return self._steady_space[use_fft]
        diffusion, unstable_time = self.diffusion(instants, use_fft), self.growth.unstable_time
        space = SpaceOperator(diffusion, self._closed_parts, self.data, instants, unstable_time)
        if not self.space_varies_in_time:
            self._steady_space[use_fft] = space
        return space

    def least_kappa(self) -> tuple[float, ...]:
        """The least κ of each axis at the final time. It is rough if their κ differ in shape."""
        kappa = self.space(self.timeline.main.sampled[-1:]).kappa
        pairs = zip(kappa.means, self.grid.mesh.axis_scales, strict=True)
        return tuple(mean / scale / kappa.row_scale_range[1] for mean, scale in pairs)

    def release(self) -> None:
        """Frees the factors and hierarchies that level solvers have kept for later windows."""
        for space in self._steady_space.values():
            space.release()

    def diffusion(self, at: Instants, use_fft: bool = False) -> Diffusion:
        """K's first term at some instants. If κ is constant in time, one object serves all."""
        if any(kappa.varies_in_time for kappa in self.data.every("kappa")):
            return self._new_diffusion(at, use_fft)
        if use_fft not in self._steady_diffusion:
            self._steady_diffusion[use_fft] = self._new_diffusion(at, use_fft)
        return self._steady_diffusion[use_fft]

    def _new_diffusion(self, at: Instants, use_fft: bool) -> Diffusion:
        grid, fields = self.grid, self.data.kappa
        kappa = sample_diffusivity(grid, fields, at)
        is_conservative = self.data.is_conservative and kappa.row_scale is not None
        if self.data.kappa_varies:
            # Conservative jumps need κ where they end. A pointwise row turns a flux into a slope.
            faces = [
                place
                for place, face in self.data.boundary.conditions
                if place and (face.has_value if is_conservative else face.has_flux)
            ]
            kappa = with_face_values(kappa, grid, fields, at, faces)
        if is_conservative and grid.mesh.is_fitted:
            kappa = with_harmonic_means(kappa, grid, fields, at)
        factors = self._geometric_factors if is_conservative or grid.geometry.has_wall else ()
        return Diffusion(Lines(grid, self._operators, use_fft), kappa, factors, is_conservative)

    @cached_property
    def _geometric_factors(self) -> list[GeometricFactors]:
        lines = Lines(self.grid, self._operators)
        numbers = range(len(self.grid.axes))
        return self.grid.once(
            GeometricFactors, lambda: [GeometricFactors(lines, n) for n in numbers]
        )

    @cached_property
    def _closed_parts(self) -> ClosedParts:
        return closed_parts(
            self.grid, self._geometric_factors if self.grid.geometry.has_wall else ()
        )

    def right_hand_side(
        self, window: Window, system: System, history: History, offset: np.ndarray | None = None
    ) -> np.ndarray:
        """That of `window` for the unknown u − `offset`, but without K times that one level."""
        rhs = np.empty(system.shape)
        with logged("BTRightHandSide"):
            flat_offset = None if offset is None else offset.ravel()
            history.right_hand_side(system.levels, flat_offset, self.layout.by_level(rhs))
            self.add_forcing(window.instants, system.space.diffusion, rhs)
        return rhs

    def add_forcing(self, instants: Instants, diffusion: Diffusion, out: np.ndarray) -> None:
        """Adds the source, and what flows in at the faces and the wall, under that `diffusion`."""
        if self._may_spill and (row_scale := diffusion.kappa.row_scale) is not None:
            self._add_source_beside_jumps(instants, 1 / row_scale, out)
        else:
            with shared_errors(self.comm):
                for chunk in self.layout.level_chunks(len(instants)):
                    self.add_source(instants[chunk], out[chunk])
        self.add_inflow(instants, diffusion, out)

    def add_inflow(self, instants: Instants, diffusion: Diffusion, out: np.ndarray) -> None:
        """Adds the right-hand sides of the boundary conditions."""
        add_inflow(self.data.boundary, diffusion, instants, self._samplers, out)

    def add_source(self, instants: Instants, out: np.ndarray) -> None:
        """Adds the source alone. It may fail on one rank, so it belongs in `shared_errors`."""
        source = self.data.source
        if source is not None and source.constant != 0:
            out += self.scale * self._samplers(source).at(instants)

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
                averages = self._samplers(source).at(instants[chunk])
                excess = averages - source.evaluate(grid.patch(instants[chunk]))
            change = (steady or Spill(grid, kappa[chunk])).change(excess)
            out[chunk] += self.scale * (averages + change)
