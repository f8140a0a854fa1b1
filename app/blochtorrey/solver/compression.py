"""All of a stage's levels through a few functions of time, under its KSP and preconditioner."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from blochtorrey.discrete import low_rank_data
from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.low_rank_data import LowRankMatrix, RankTooHigh, separated
from blochtorrey.discrete.reaction import Reaction
from blochtorrey.discrete.system import System
from blochtorrey.discrete.terms.diagonal import ReactionSlope
from blochtorrey.discrete.terms.term import FIRST_LEVEL
from blochtorrey.discrete.terms.time import TimeTerm
from blochtorrey.discrete.timeline import Steps
from blochtorrey.expression.separability import is_affine
from blochtorrey.numerics.expansion import Expansion
from blochtorrey.numerics.history import History
from blochtorrey.numerics.schur_time import SchurTimeMatrix
from blochtorrey.numerics.time_basis import TimeBasis, time_basis
from blochtorrey.numerics.time_matrix import TimeMatrix
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.petsc import MPI, logged, on_root
from blochtorrey.solver.linear import LinearSolver
from blochtorrey.solver.mass_balance import mean_levels
from blochtorrey.solver.outcome import ROUND_OFF, Outcome
from blochtorrey.solver.plan.stage import Stage
from blochtorrey.solver.windows import Timer

_MOST_FIELDS, _MOST_FUNCTIONS = 24, 200
_LARGE_GRID = 2**18  # points, from which on a spare function costs more than a round of the search
_MOST_GROWTH = 12.0  # the logarithm of a factor, beyond which round-off swamps the early levels


class NotCompressible(Exception):
    """The levels must be solved for one by one or in windows; the message says why."""


class CompressedSolver:
    """Solves all the levels of `steps`, for an operator that is linear and constant in time.

    The unknown is u − u⁰. `require_memory` is asked if it takes more functions than were planned.
    Every method is collective, and raises NotCompressible on all ranks or on none.
    """

    def __init__(
        self,
        equation: Equation,
        steps: Steps,
        stage: Stage,
        history: History,
        require_memory: Callable[[Stage], None],
    ) -> None:
        self._require_memory = require_memory
        self._equation, self._layout, self._stage = equation, equation.layout, stage
        self._steps, self._history = steps, history
        self._instants = steps.sampled[steps.unknown.start :]
        self._space = equation.space(self._instants)
        self._time = TimeMatrix(steps.weights, steps.unknown)
        self._whole = System(TimeTerm(self._time, self._layout), self._space)
        self._initial = history.level(0).reshape(1, *self._layout.shape)
        self._slope = self._reaction_slope()

    def solve(self, clock: Clock, timer: Timer) -> tuple[Expansion, Outcome]:
        assert self._stage.compressed is not None
        with timer("setup"), logged("BTRightHandSide"):
            rhs, means = self._right_hand_side()
        rtol, iterations = self._stage.rtol, 0
        for tolerance in (rtol / 4, rtol / 1000):
            with ExitStack() as cleanup:
                with timer("setup"):
                    basis = self._basis(rhs.profiles, max(tolerance, 1e-14))
                    solver = LinearSolver(
                        self._system(basis), self._stage.compressed, clock, cleanup
                    )
                    solver.tighten(basis.gain)
                    projected = basis.projection @ rhs.profiles
                with timer("solve"):
                    shape = (len(projected), *self._layout.shape)
                    no_means = None if means is None else 0.0
                    fields, outcome = solver.solve(
                        (projected @ rhs.fields).reshape(shape), no_means
                    )
            outcome.iterations = iterations = iterations + outcome.iterations
            outcome.time_functions = len(fields)
            values = Expansion(basis.functions, fields, self._initial)
            if outcome.failure:
                clock.check()
                if outcome.may_halve:
                    raise NotCompressible(f"the compressed system ended with {outcome.reason}")
                return values, outcome
            with timer("solve"), logged("BTTrueResidual"):
                lost = np.linalg.norm(rhs.profiles - basis.projection.T @ projected)
                from_ksp = basis.gain * (outcome.residual_norm + self._round_off(fields))
                allowed = rtol * outcome.rhs_norm + from_ksp
                outside = self._leak(basis, fields, allowed) + lost + rhs.dropped
                if outside <= allowed:
                    outcome.residual_norm = math.hypot(outcome.residual_norm, outside)
                    self._require_linear_reaction(values)
                    if means is not None and self._equation.data.has_inflow:
                        values = values.plus(means.functions, means.fields)
                    return values, outcome
            del values, fields
        raise NotCompressible("the true residual stayed above the tolerance")

    def _right_hand_side(self) -> tuple[LowRankMatrix, Expansion | None]:
        """The right-hand side in low rank, and the means of the solution's levels."""
        equation, steps, data = self._equation, self._steps, self._equation.data
        rhs = LowRankMatrix(self._layout, self._time.size, min(_MOST_FIELDS, self._most_functions))
        spans = low_rank_data.profiles_of(
            equation, steps, (data.source, data.reaction, *data.boundary.fields)
        )
        try:
            if spans is None:
                rhs.add_levels(self._forcing)
            elif spans.size:
                rhs.add_product(*separated(spans, self._forcing))
            rhs.add_product(*low_rank_data.known_products(steps, self._history, is_offset=True))
            so_far = Expansion(
                rhs.profiles, rhs.fields.reshape(len(rhs.fields), *self._layout.shape)
            )
            means = mean_levels(self._whole, so_far) if self._slope is None else None
            outflow = low_rank_data.outflow(self._space, self._initial)
            rhs.add_product(-np.ones((self._time.size, 1)), self._layout.by_level(outflow))
        except RankTooHigh:
            raise NotCompressible("the data are not a short sum of products in t and x") from None
        # Norms of such data would underflow or overflow. No data at all are quickly solved anyway.
        if not 1e-100 < np.linalg.norm(rhs.profiles) < 1e100:
            raise NotCompressible("the data are zero, or of an extreme size")
        return rhs, means

    def _forcing(self, levels: np.ndarray) -> np.ndarray:
        out = low_rank_data.forcing(self._equation, self._steps, levels)
        if self._slope is not None:
            reaction = Reaction(self._equation, self._instants[levels])
            reaction.check_data(self._initial)
            u = np.repeat(self._initial, len(levels), axis=0)
            out += self._layout.by_level(reaction.values(slice(None), u))
        return out

    @property
    def _most_functions(self) -> int:
        """With -time_basis auto, the functions must be clearly fewer than the levels."""
        share = 0.6 if self._stage.time_basis == "auto" else 1
        return max(min(_MOST_FUNCTIONS, int(share * self._time.size)), 3)

    def _basis(self, profiles: np.ndarray, tolerance: float) -> TimeBasis:
        spectrum = self._spectrum()
        if spectrum[0] < -0.5 * self._time.diagonal.min():
            raise NotCompressible("the reaction grows too fast for the time step")
        alpha, span = self._steps.weights.alpha, self._instants.times[-1]
        if -spectrum[0] / self._equation.scale * span**alpha > _MOST_GROWTH**alpha:
            raise NotCompressible("the reaction may make u grow by too many orders")
        at_once = 1 if math.prod(self._layout.points) > _LARGE_GRID else 8
        arguments = (self._time, profiles, spectrum, tolerance, self._most_functions, at_once)
        with logged("BTTimeBasis"):
            basis = on_root(self._layout.comm, lambda: time_basis(*arguments))
        if basis is None:
            raise NotCompressible("it takes too many functions of time")
        planned, count = self._stage.compressed, len(basis.matrix)
        if planned is not None and count > planned.levels:
            self._require_memory(replace(planned, levels=count, window=count))
        return basis

    def _spectrum(self) -> tuple[float, float]:
        """Bounds on the space operator's eigenvalues."""
        low, high = self._space.eigenvalue_bounds()
        if self._slope is not None:
            low = low - float(self._layout.reduce(self._slope.max(initial=-np.inf), MPI.MAX))
            high = high - float(self._layout.reduce(self._slope.min(initial=np.inf), MPI.MIN))
        return low, max(high, low + 1e-3 * abs(low))

    def _system(self, basis: TimeBasis) -> System:
        time = TimeTerm(SchurTimeMatrix(basis.matrix, self._steps.weights), self._layout)
        system = System(time, self._space)
        if self._slope is None:
            return system
        diagonal = ReactionSlope(system.grid, system.levels)
        diagonal.values[...] = -self._slope
        diagonal.update_means()
        return system.plus(diagonal)

    def _round_off(self, fields: np.ndarray) -> float:
        return ROUND_OFF * max(map(abs, self._spectrum())) * self._layout.norm(fields)

    def _leak(self, basis: TimeBasis, fields: np.ndarray, allowed: float) -> float:
        """The norm of the whole system's residual outside the basis. It has few rows that count,
        and the rest are bounded."""
        low, high = self._spectrum()
        most, squares = (high - low + abs(low)) * self._layout.norm(fields), 0.0
        for number, row in enumerate(basis.leak):
            if (rest := most * np.linalg.norm(basis.leak[number:])) < 0.01 * allowed:
                return math.sqrt(squares + rest**2)
            level = np.tensordot(row[None], fields, 1)
            image = -(basis.shift + (0 if self._slope is None else self._slope)) * level
            self._space.add_product(FIRST_LEVEL, level, image)
            squares += self._layout.norm(image) ** 2
        return math.sqrt(squares)

    def _reaction_slope(self) -> np.ndarray | None:
        if self._equation.data.reaction is None:
            return None
        reaction = Reaction(self._equation, self._instants[:1])
        reaction.check_data(self._initial)
        if not reaction.is_linear(self._initial):
            raise NotCompressible("the reaction is not linear")
        return np.array(reaction.slopes(FIRST_LEVEL, self._initial))

    def _require_linear_reaction(self, values: Expansion) -> None:
        """A formula's structure proves it linear. A callable is tried on the whole solution."""
        field = self._equation.data.reaction
        if field is None or (field.formula is not None and is_affine(field.formula.tree)):
            return
        reaction, miss, size = Reaction(self._equation, self._instants), 0.0, 0.0
        for chunk in self._layout.level_chunks(len(values), lines=2048):
            u = values[chunk]
            true = reaction.values(chunk, u)
            taken = reaction.values(chunk, self._initial + 0 * u) + self._slope * (
                u - self._initial
            )
            miss = max(miss, np.nan_to_num(np.abs(true - taken), nan=np.inf).max(initial=0))
            size = max(size, np.abs(taken).max(initial=0))
        miss, size = self._layout.reduce([miss, size], MPI.MAX)
        if miss > max(self._stage.rtol, 1e-13) * size:
            raise NotCompressible("the reaction is not linear, or its slope changes in time")
