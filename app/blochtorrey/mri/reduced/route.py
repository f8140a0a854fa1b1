"""A protocol's signals through a reduced basis on each grid, with steps that suit each shell."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from blochtorrey.accuracy.estimate import Contribution, Estimate
from blochtorrey.accuracy.extrapolation import Direction
from blochtorrey.accuracy.refinement import Attempt
from blochtorrey.discrete.low_rank_data import NotLowRank
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.model.sizes import Sizes
from blochtorrey.mri.equation.sample import Sample
from blochtorrey.mri.job import Found, Job
from blochtorrey.mri.reduced.basis import Basis
from blochtorrey.mri.reduced.gradient_terms import GradientTerms
from blochtorrey.mri.reduced.shell_steps import ShellSteps
from blochtorrey.mri.reduced.small_sample import SmallSample
from blochtorrey.mri.solver.method import basis_stage
from blochtorrey.runtime import memory
from blochtorrey.runtime.petsc import logged
from blochtorrey.solver.low_rank.resolvent import Resolvent
from blochtorrey.solver.low_rank.steady import SteadyEquation
from blochtorrey.solver.outcome import Outcome

_MOST_FUNCTIONS, _MOST_ASKED = 300, 1000
_OF_BASIS, _OF_TIME = 0.2, 0.2  # their shares of the tolerance
_FOR_GIVEN_SIZES = 1e-6  # the basis's error, when the signal is that of the grid's own equations
_SOLVE_RTOL = 1e-3  # a rough solve gives a slightly worse function, and no error
_GROWTH, _LEAST_GROWTH = 0.3, 4  # of the functions, in one round
_FALLS = (0.2, 0.7)  # the least and the most that is assumed of one round's change over the last's
_TRAINING_ROWS = 48
_ROWS_AT_ONCE, _WAVEFORMS_AT_ONCE = 1024, 128  # between two chances to stop


@dataclass(frozen=True)
class _Reduced:
    """One grid's equation on the functions that suffice, with their `error`, and on all found."""

    small: SmallSample
    error: float
    richest: SmallSample
    outcomes: list[Outcome]
    solver_names: tuple[str, str]


class ReducedRoute:
    """The `Route` of `job` for a reduced basis. It raises NotLowRank if that would not be small."""

    probes, refines_time = 144, False

    def __init__(self, job: Job, space: Direction, time: Direction, is_asked: bool) -> None:
        self._job, self._space, self._time = job, space, time
        self._most = _MOST_ASKED if is_asked else _MOST_FUNCTIONS
        self._steps = ShellSteps(job, time)
        self._budget = None if job.tolerance is None else _OF_TIME * job.tolerance
        of_waveform = len(job.protocol) // len(job.protocol.waveforms)
        self.rows_at_once = min(_ROWS_AT_ONCE, _WAVEFORMS_AT_ONCE * of_waveform)
        rtol = _FOR_GIVEN_SIZES if job.tolerance is None else _OF_BASIS * job.tolerance
        if job.nx is not None and job.nt is not None:
            rtol = min(rtol, _FOR_GIVEN_SIZES)
        self._rtol = job.basis_rtol or rtol
        judged = int(np.clip(len(job.protocol) // 6, 12, self.probes // 2))
        self._judged = job.protocol.probes(judged, len(space.counts))
        self._reduced: dict[tuple[int, ...], _Reduced] = {}
        self._empty: set[tuple[int, ...]] = set()  # the coarse grids that miss all the spins
        self._rows, self._values = np.zeros(0, int), dict[tuple[int, ...], np.ndarray]()

    def begin(self, rows: np.ndarray) -> Sizes:
        self._rows, self._values = rows, {}
        self._steps.choose(self._on(self._space.counts).small, rows, self._budget)
        return Sizes(self._space.counts, self._steps.nt)

    def estimate(self, sizes: Sizes) -> Estimate:
        return self.attempt(sizes).estimate

    def attempt(self, sizes: Sizes) -> Attempt[None]:
        space = replace(self._space, counts=sizes.nx)
        errors = space.error(lambda factor: self._at(space.scaled(factor), is_richest=True))
        relative = errors / self._job.scales(self._rows, self.found(sizes).values)
        in_space = Contribution.of(float(np.fmin(relative.max(), 1)), space.order + 1)
        of_basis = self._on(sizes.nx).error
        # Extrapolation takes 4/3 of one grid, and 1/3 of the one before.
        if space.is_extrapolated and self._has_spins(space.scaled(0.5)):
            of_basis += (of_basis + self._on(space.scaled(0.5)).error) / 3
        in_time = self._steps.error
        if self._job.nt is None and not self._steps.are_all_chosen:  # the others may use it all
            in_time = max(in_time, self._budget or 0)
        return Attempt(sizes, None, Estimate(in_space, Contribution(in_time, 3), of_basis))

    def grown(self, sizes: Sizes, in_space: Sequence[float], in_time: float) -> Sizes:
        """Doubled, so that the grids before serve the next estimate too."""
        factor = 2 if max(in_space) > 1 else 1
        return Sizes(replace(self._space, counts=sizes.nx).scaled(factor), sizes.nt)

    def out_of_reach(self, sizes: Sizes) -> str:
        return self._job.out_of_reach(sizes)

    def found(self, sizes: Sizes) -> Found:
        space = replace(self._space, counts=sizes.nx)
        corrections = np.nan_to_num(space.correction(lambda factor: self._at(space.scaled(factor))))
        values = self._at(sizes.nx) + corrections
        return Found(values, corrections, None, len(self._rows), self._steps.error)

    def report(self, sizes: Sizes) -> tuple[list[Outcome], tuple[str, str], dict[str, object]]:
        own, outcomes = self._on(sizes.nx), [o for r in self._reduced.values() for o in r.outcomes]
        fields: dict[str, object] = {"windows": 1, "space_functions": len(own.small)}
        return outcomes, own.solver_names, fields | {"nt": self._steps.nt}

    def _at(self, nx: tuple[int, ...], is_richest: bool = False) -> np.ndarray:
        if not self._has_spins(nx):
            return np.nan * self._at(self._space.counts)
        small = self._on(nx).richest if is_richest else self._on(nx).small
        if (key := (*nx, len(small))) not in self._values:
            self._values[key] = self._steps.signals(small, self._rows)
        return self._values[key]

    def _on(self, nx: tuple[int, ...]) -> _Reduced:
        if not self._has_spins(nx):
            raise NotLowRank("a grid holds no spins")
        return self._reduced[nx]

    def _has_spins(self, nx: tuple[int, ...]) -> bool:
        """Finding that out also reduces the grid."""
        if nx not in self._reduced and nx not in self._empty:
            if (reduced := self._reduce(Mesh(self._job.problem, Sizes(nx, 2)))) is None:
                self._empty.add(nx)
            else:
                self._reduced[nx] = reduced
        return nx in self._reduced

    def _reduce(self, mesh: Mesh) -> _Reduced | None:
        job, outcomes = self._job, list[Outcome]()
        stage, estimate = basis_stage(job.problem, mesh, job.options, job.comm.size)
        estimate.require([stage], lambda: memory.available_per_rank(job.comm))
        sample = Sample(job.problem, mesh, job.comm)
        if not self._reduced:  # later grids may be coarser
            sample.require_spins()
        if not sample.has_spins:
            return None
        stage, equation = stage.in_medium(sample.space.medium), sample.equation
        steady = SteadyEquation(equation, equation.timeline.main.levels[:1], equation.initial())
        shift = 3 * equation.scale * self._steps.typical_time**-job.problem.alpha

        def resolve(fields: np.ndarray) -> np.ndarray:
            errors, outcome = resolvent.solve(shift, fields, _SOLVE_RTOL)
            outcomes.append(outcome)
            if outcome.failure:
                job.clock.check()
                raise NotLowRank(f"a solve for its basis ended with {outcome.reason}")
            return errors

        try:
            with Resolvent(steady.system, stage, job.clock, drops_means=False) as resolvent:
                found = self._grown(sample, resolve)
        finally:
            equation.release()
        return _Reduced(*found, outcomes, (stage.krylov.ksp_type, stage.pc_name))

    def _grown(
        self, sample: Sample, resolve: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[SmallSample, float, SmallSample]:
        """The fields of `_Reduced`. The error of a basis whose size is held is not known."""
        job, steps, random = self._job, self._steps, np.random.default_rng(0)
        terms = GradientTerms(sample, job.largest_q, 0.2 * self._rtol)
        terms.radii, terms.kappas = job.once("sizes of terms", lambda: (terms.radii, terms.kappas))
        basis = Basis(sample, terms, resolve, sample.relaxes_unevenly and not steps.is_classical)
        rounds, errors = [basis.small], list[float]()

        def grow() -> SmallSample:
            job.clock.check()
            count = max(math.ceil(_GROWTH * len(basis.small)), _LEAST_GROWTH)
            self._require_room(sample, len(basis.small) + count)
            sketch = steps.sketch(basis.small, _TRAINING_ROWS, count, random)
            with logged("BTSpaceBasis"):
                basis.grow(sketch, 0 if steps.is_classical else count // 2)
            rounds.append(basis.small)
            return basis.small

        def choose() -> int:
            count, error = self._rounds_needed(basis.small, grow)
            errors.append(error)
            return count

        count = job.once(("rounds", sample.grid.mesh.sizes.nx), choose)
        while len(rounds) <= count:
            grow()
        return rounds[count], errors[0] if errors else math.nan, rounds[-1]

    def _rounds_needed(
        self, small: SmallSample, grow: Callable[[], SmallSample]
    ) -> tuple[int, float]:
        """How often a basis must `grow` until more hardly changes the signals, and its error."""
        signals = partial(self._steps.signals, rows=self._judged, is_rough=True)
        before, change, count = signals(small), None, 0
        while True:
            size, earlier, small = len(small), change, grow()
            after = signals(small)
            change = float(np.max(np.abs(after - before) / self._job.scales(self._judged, after)))
            if len(small) == size:
                return count, change
            if earlier is not None:  # the changes to come are taken to fall as this one did
                error = change / (1 - np.clip(change / (earlier or 1), *_FALLS))
                if error <= self._rtol:
                    return count, error
                if (error := max(error - change, change)) <= self._rtol:
                    return count + 1, error
            before, count = after, count + 1

    def _require_room(self, sample: Sample, count: int) -> None:
        if count > self._most:
            raise NotLowRank("it takes too many functions")
        medium = sample.space.medium
        # The functions are copied as they grow, and a round's fields have all the points.
        needed = 8 * count * (3 * medium.cells_per_rank + medium.size / medium.ranks)
        if needed > memory.ALWAYS_FITS and needed > memory.available_per_rank(self._job.comm):
            raise NotLowRank("its functions don't fit in memory")
