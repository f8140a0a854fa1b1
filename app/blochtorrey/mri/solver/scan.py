"""The signals of a plan's measurements on any grid. Ranks share them out before they split it."""

import itertools
import math
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from blochtorrey.discrete.boundary_correction import Correction
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.errors import TooLargeError
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.model.sizes import Sizes
from blochtorrey.mri.acquisition.waveform import Measurement, Waveform
from blochtorrey.mri.distinct_measurements import MeasurementPlan
from blochtorrey.mri.equation.sample import Sample
from blochtorrey.mri.equation.system import under_gradient
from blochtorrey.mri.solver.echo import Echo
from blochtorrey.mri.solver.method import EchoMethod, echo_method
from blochtorrey.numerics.chunks import spans
from blochtorrey.parallel.teams import Teams
from blochtorrey.runtime import memory
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.plan.memory import level_solver_bytes
from blochtorrey.solver.snapshots import with_faces


@dataclass(frozen=True)
class Scan:
    """Values for all of the plan's measurements, and then for each waveform without a gradient.

    Each is the whole signal, and then each compartment's share. All are NaN if no spin lies on the
    grid.
    """

    values: np.ndarray
    maps: np.ndarray | None
    outcomes: list[Outcome]  # one for each system
    solver_names: tuple[str, str]  # of the KSP and of its preconditioner
    solves: int


@dataclass
class _Share:
    solver_names: tuple[str, str]  # of the KSP and of its preconditioner
    at_rest: np.ndarray  # the values without a gradient or relaxation
    values: list[np.ndarray] = field(default_factory=list)
    maps: list[np.ndarray] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)


class Scanner:
    """Solves for the distinct measurements of any plan on any grid. Every method is collective.

    `problem` ends at the latest echo, and `teams` of ranks share the measurements out.
    """

    def __init__(
        self,
        problem: Problem,
        teams: Teams,
        options: Options,
        clock: Clock,
        rtol: float,
        keeps_maps: bool,
    ) -> None:
        self._problem, self._teams, self._options, self._clock = problem, teams, options, clock
        self._rtol, self._keeps_maps = rtol, keeps_maps
        data, self._rate = data_of(problem), None  # at which all relaxes without a gradient
        conserves = data.boundary.is_closed and not data.coefficients
        t2, *others = {math.inf if part.t2 is None else part.t2.constant for part in data.parts}
        if conserves and t2 and not others and not keeps_maps:
            self._rate = 1 / t2
        self._reversed = cache(Waveform.reversed)
        self._samples: dict[tuple[tuple[int, ...], int], Sample] = {}

    def scan(self, plan: MeasurementPlan, sizes: Sizes) -> Scan:
        """The signals on the grid of those `sizes`."""
        mesh, jobs = Mesh(self._problem, sizes), list(plan.solves)
        if self._rate is None:
            jobs += (Measurement(each, np.zeros((each.components, 1))) for each in plan.waveforms)
        order = sorted(range(len(jobs)), key=lambda i: plan.waveforms.index(jobs[i].waveform))
        work = partial(self._share, mesh, [jobs[number] for number in order])
        shares = self._teams.run(self._team_count(mesh, len(jobs)), len(jobs), work)
        values = [value for share in shares for value in share.values]
        maps = [picture for share in shares for picture in share.maps]
        outcomes = [outcome for share in shares for outcome in share.outcomes]
        by_job = np.argsort(order).astype(int)
        found = np.array(values, complex).reshape(-1, len(shares[0].at_rest))[by_job]
        if self._rate is not None:
            relaxed = [math.exp(-self._rate * each.echo) for each in plan.waveforms]
            found = np.vstack([found, np.outer(relaxed, shares[0].at_rest)])
        pictures = _expanded(plan, np.array(maps)[by_job]) if self._keeps_maps else None
        return Scan(_expanded(plan, found), pictures, outcomes, shares[0].solver_names, len(jobs))

    def _team_count(self, mesh: Mesh, jobs: int) -> int:
        """As many teams as ranks, measurements and memory allow. Refuses what doesn't fit."""
        comm = self._teams.comm
        count = max(min(comm.size, jobs), 1)
        available = cache(lambda: memory.available_per_rank(comm))
        while True:
            method = self._method(mesh, comm.size // count, math.ceil(jobs / count))
            try:
                method.estimate.require([method.stage], available)
                return count
            except TooLargeError:
                if count == 1:
                    raise
                count //= 2

    def _method(self, mesh: Mesh, ranks: int, count: int) -> EchoMethod:
        return echo_method(self._problem, mesh, self._options, ranks, max(count, 1), self._rtol)

    def _share(self, mesh: Mesh, all_jobs: list[Measurement], team: Comm, share: range) -> _Share:
        method, key = self._method(mesh, team.size, len(share)), (mesh.sizes.nx, id(team))
        if key not in self._samples:
            is_first, self._samples[key] = not self._samples, Sample(self._problem, mesh, team)
            if is_first:  # later grids may be coarser
                self._samples[key].require_spins()
        sample, clock = self._samples[key], self._clock.on(team)
        stage = method.stage.in_medium(under_gradient(sample.space.medium))
        if level_solver_bytes(stage) > level_solver_bytes(method.stage):
            method.estimate.require([stage], cache(lambda: memory.available_per_rank(team)))
        at_rest = np.append(1, sample.signals(np.ones((1, *sample.layout.shape)))[0, 1:])
        found = _Share((stage.krylov.ksp_type, stage.pc_name), at_rest)
        jobs = all_jobs[share.start : share.stop]
        for waveform, group in itertools.groupby(jobs, lambda job: job.waveform):
            amplitudes = np.array([_in_three_axes(job.amplitude) for job in group])
            for part in spans(len(amplitudes), method.together):
                clock.check()
                echo = Echo(sample, self._reversed(waveform), amplitudes[part], stage, clock)
                by_start, outcome = echo.solve()
                found.values += list(sample.signals(by_start))
                found.maps += _whole(sample, by_start) if self._keeps_maps else []
                found.outcomes.append(outcome)
        sample.equation.release()
        return found


def _expanded(plan: MeasurementPlan, found: np.ndarray) -> np.ndarray:
    solved, unweighted = np.split(found, [len(plan.solves)])
    return np.concatenate([plan.expanded(solved, unweighted), unweighted])


def _in_three_axes(amplitude: np.ndarray) -> np.ndarray:
    return np.pad(amplitude, ((0, 0), (0, 3 - amplitude.shape[1])))


def _whole(sample: Sample, by_start: np.ndarray) -> list[np.ndarray]:
    """The maps `by_start` on all of the results' points, for the team's first rank."""
    equation, parts = sample.equation, np.concatenate([by_start.real, by_start.imag])
    at = equation.timeline.main.levels[np.full(len(parts), -1)]
    results = Correction(equation, sample.alpha).applied(at, parts)
    whole = with_faces(equation.result_grid, equation.data.boundary, at, results.__getitem__, False)
    return [] if whole is None else list(whole[: len(by_start)] + 1j * whole[len(by_start) :])
