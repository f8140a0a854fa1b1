"""All of a stage's levels through a few functions of time, under its KSP and preconditioner."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from blochtorrey.discrete import low_rank_data
from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.low_rank_data import LowRankMatrix, NotLowRank
from blochtorrey.discrete.system import System
from blochtorrey.discrete.terms.time import TimeTerm
from blochtorrey.discrete.timeline import Steps
from blochtorrey.numerics.expansion import Expansion
from blochtorrey.numerics.history import History
from blochtorrey.numerics.time_basis import TimeBasis, time_basis
from blochtorrey.numerics.time_matrix import TimeMatrix
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.petsc import logged, on_root
from blochtorrey.solver.linear import LinearSolver
from blochtorrey.solver.low_rank.steady import SteadyEquation, require_moderate_size
from blochtorrey.solver.mass_balance import mean_levels
from blochtorrey.solver.outcome import ROUND_OFF, Outcome
from blochtorrey.solver.plan.stage import Stage
from blochtorrey.solver.windows import Timer

_MOST_FIELDS, _MOST_FUNCTIONS = 24, 200
_LARGE_GRID = 2**18  # points, from which on a spare function costs more than a round of the search


class CompressedSolver:
    """Solves all the levels of `steps`, for an operator that is linear and constant in time.

    The unknown is u − u⁰. `require_memory` is asked if it takes more functions than were planned.
    Every method is collective, and raises NotLowRank on all ranks or on none.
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
        self._initial = history.level(0).reshape(1, *self._layout.shape)
        self._steady = SteadyEquation(equation, steps.sampled[steps.unknown.start :], self._initial)
        self._time = TimeMatrix(steps.weights, steps.unknown)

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
                        self._steady.system(basis.matrix), self._stage.compressed, clock, cleanup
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
                    raise NotLowRank(f"the compressed system ended with {outcome.reason}")
                return values, outcome
            with timer("solve"), logged("BTTrueResidual"):
                lost = np.linalg.norm(rhs.profiles - basis.projection.T @ projected)
                from_ksp = basis.gain * (outcome.residual_norm + self._round_off(fields))
                allowed = rtol * outcome.rhs_norm + from_ksp
                outside = self._leak(basis, fields, allowed) + lost + rhs.dropped
                if outside <= allowed:
                    outcome.residual_norm = math.hypot(outcome.residual_norm, outside)
                    self._steady.require_linear_reaction(values, rtol)
                    if means is not None and self._equation.data.has_inflow:
                        values = values.plus(means.functions, means.fields)
                    return values, outcome
            del values, fields
        raise NotLowRank("the true residual stayed above the tolerance")

    def _right_hand_side(self) -> tuple[LowRankMatrix, Expansion | None]:
        """The right-hand side in low rank, and the means of the solution's levels."""
        steps, layout, steady = self._steps, self._layout, self._steady
        rhs = LowRankMatrix(layout, self._time.size, min(_MOST_FIELDS, self._most_functions))
        steady.add_forcing(rhs, about=self._initial)
        rhs.add_product(*low_rank_data.known_products(steps, self._history, is_offset=True))
        so_far = Expansion(rhs.profiles, rhs.fields.reshape(rhs.rank, *layout.shape))
        whole = System(TimeTerm(self._time, layout), steady.space)
        means = mean_levels(whole, so_far) if steady.slope is None else None
        outflow = low_rank_data.outflow(steady.space, self._initial)
        rhs.add_product(-np.ones((self._time.size, 1)), layout.by_level(outflow))
        require_moderate_size(float(np.linalg.norm(rhs.profiles)))
        return rhs, means

    @property
    def _most_functions(self) -> int:
        """With -time_basis auto, the functions must be clearly fewer than the levels."""
        share = 0.6 if self._stage.time_basis == "auto" else 1
        return max(min(_MOST_FUNCTIONS, int(share * self._time.size)), 3)

    def _basis(self, profiles: np.ndarray, tolerance: float) -> TimeBasis:
        self._steady.require_mild_growth(self._time.diagonal.min())
        spectrum = self._steady.spectrum
        at_once = 1 if math.prod(self._layout.points) > _LARGE_GRID else 8
        arguments = (self._time, profiles, spectrum, tolerance, self._most_functions, at_once)
        with logged("BTTimeBasis"):
            basis = on_root(self._layout.comm, lambda: time_basis(*arguments))
        if basis is None:
            raise NotLowRank("it takes too many functions of time")
        planned, count = self._stage.compressed, len(basis.matrix)
        if planned is not None and count > planned.levels:
            self._require_memory(replace(planned, levels=count, window=count))
        return basis

    def _round_off(self, fields: np.ndarray) -> float:
        return ROUND_OFF * max(map(abs, self._steady.spectrum)) * self._layout.norm(fields)

    def _leak(self, basis: TimeBasis, fields: np.ndarray, allowed: float) -> float:
        """The norm of the whole system's residual outside the basis. It has few rows that count,
        and the rest are bounded."""
        low, high = self._steady.spectrum
        most, squares = (high - low + abs(low)) * self._layout.norm(fields), 0.0
        for number, row in enumerate(basis.leak):
            if (rest := most * np.linalg.norm(basis.leak[number:])) < 0.01 * allowed:
                return math.sqrt(squares + rest**2)
            level = np.tensordot(row[None], fields, 1)
            squares += self._layout.norm(self._steady.product(level) - basis.shift * level) ** 2
        return math.sqrt(squares)
