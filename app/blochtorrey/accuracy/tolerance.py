"""A solution as a quantity to refine: its field in a norm, or its values at the probes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.fft import next_fast_len

from blochtorrey.accuracy import advice
from blochtorrey.accuracy.estimate import Estimate, estimate_at, estimate_of
from blochtorrey.accuracy.extrapolation import Direction, extrapolated
from blochtorrey.accuracy.first_grid import first_grid
from blochtorrey.accuracy.refinement import Attempt, Refinement, too_large
from blochtorrey.accuracy.trials import Trial, Trials, options_for_decay
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.errors import NotConvergedError, TooLargeError
from blochtorrey.model.discontinuities import has_sampled_jumps
from blochtorrey.model.problem import Problem, data_of, error_norm_of, is_graded
from blochtorrey.model.sizes import Sizes
from blochtorrey.model.time_scales import breaks_of
from blochtorrey.runtime import progress
from blochtorrey.runtime.clock import STOPS, Deadline
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm
from blochtorrey.solver import driver
from blochtorrey.solver.plan.method import Method, time_limit
from blochtorrey.solver.plan.planner import DEFAULT_RTOL
from blochtorrey.solver.sampled_medium import require_memory
from blochtorrey.solver.snapshots import Snapshots
from blochtorrey.solver.solution import Record

_MOST_UNKNOWNS = 1e11  # per rank: about a day's work
_BLOW_UP_NT = 2048  # steps, from which on a blow-up is believed
_GRACE = 2.0  # seconds that the first grid may take under any time limit
_LEAST_STEPS = 4  # of a grid that an extrapolation rests on, between two breaks

SnapshotsFor = Callable[[Method], Snapshots]


def to_tolerance(
    problem: Problem,
    nx: tuple[int, ...] | None,
    nt: int | None,
    comm: Comm,
    options: Options,
    snapshots_for: SnapshotsFor,
) -> Attempt[Record]:
    """Refines a `problem`, which has its meshes, to its tolerance. Given sizes stay. Collective."""
    assert problem.tolerance is not None
    tolerance, free = problem.tolerance, (nx is None, nt is None)
    deadline, bar = Deadline(comm, time_limit(options)), progress.Progress("meeting the tolerance")
    problem, plain, sizes = first_grid(problem, nx, nt, comm)
    quantity = _Solution(problem, free, comm, options, snapshots_for, deadline)
    quantity.fitting_options(plain)  # a slip in the options must not wait for the search
    with progress.shown(bar, comm.rank == 0):
        if sizes != plain:
            sizes = quantity.grown(
                plain, np.divide(sizes.nx, plain.nx).tolist(), sizes.nt / plain.nt
            )
            if obstacle := quantity.out_of_reach(sizes):
                return replace(quantity.attempt(plain), obstacle=obstacle)
        sizes = quantity.with_steps_that_follow(sizes) if nt is None else sizes
        return Refinement(tolerance, free, deadline, bar).run(quantity, sizes)


class _Solution:
    """The `Quantity` of `solve`. An attempt has the user's options and snapshots; trials don't."""

    def __init__(
        self,
        problem: Problem,
        free: tuple[bool, bool],
        comm: Comm,
        options: Options,
        snapshots_for: SnapshotsFor,
        deadline: Deadline,
    ) -> None:
        self._problem, self._comm, self._options = problem, comm, options
        self._snapshots_for, self._deadline = snapshots_for, deadline
        self._trials = Trials(problem, comm, deadline.at_least(_GRACE))
        self._region = data_of(problem).boundary.region
        # A wall or a jump meets each grid differently, which leaves the error no regular order.
        is_regular = self._region is None and not has_sampled_jumps(problem)
        is_regular &= is_graded(problem) or not breaks_of(problem)
        self._extrapolates = (
            error_norm_of(problem) == "probes"
            and all(free)
            and is_regular
            and self._trials.has_every_time
        )

    def estimate(self, sizes: Sizes) -> Estimate:
        return self._extrapolated(sizes, estimate_at(sizes, self._trials))[1]

    def attempt(self, sizes: Sizes) -> Attempt[Record]:
        with self._options.defaults(self.fitting_options(sizes)):
            method = driver.plan(self._problem, sizes, self._comm, self._options.prefix)
            left = self._trials.deadline.seconds_left()
            method = replace(method, time_limit=None if left == math.inf else max(left, 1e-9))
            snapshots, set_ups = self._snapshots_for(method), self._trials.set_ups
            record = driver.run(method, self._comm, snapshots, advice, set_ups)
        values, estimate = self._extrapolated(sizes, estimate_of(record, self._trials))
        self._trials.deadline = self._deadline  # there is a result now
        if values is not None:
            record = record.with_probes(self._trials.times, values)
        return Attempt(sizes, record, estimate)

    def _extrapolated(self, sizes: Sizes, plain: Estimate) -> tuple[np.ndarray | None, Estimate]:
        """The probes' values and their error, if extrapolation makes that less than the `plain`."""
        least = _LEAST_STEPS * (len(breaks_of(self._problem)) + 1)
        space = Direction(sizes.nx, 2, _LEAST_STEPS)
        time = Direction((sizes.nt,), 3 - self._problem.alpha, least)
        is_clear = plain.space.is_shown and plain.time.is_shown
        if not (self._extrapolates and is_clear and space.allows(1 / 8) and time.allows(1 / 8)):
            return None, plain
        try:
            values, estimate = extrapolated(
                lambda each: self._trials.at_probes(Trial(each)).ravel(),
                lambda found: np.full(len(found), np.abs(found).max() or 1.0),
                space,
                time,
            )
        except NotConvergedError as error:  # the coarsest steps may not follow a reaction
            if error.reason in STOPS:
                raise
            return None, plain
        between = self._trials.between_points(Trial(sizes))
        estimate = replace(
            estimate, space=replace(estimate.space, error=estimate.space.error + between)
        )
        estimate = replace(estimate, solver=plain.solver, noise=plain.noise)
        if estimate.total >= plain.total:
            return None, plain
        return values.reshape(len(self._trials.times), -1), estimate

    def grown(self, sizes: Sizes, in_space: Sequence[float], in_time: float) -> Sizes:
        """Multiples that the coarser grids divide, and that suit the transforms or an image."""
        unit = 8 if self._extrapolates else 4
        voxels = self._region and self._region.voxels

        def count(old: int, factor: float, voxels: int = 0) -> int:
            needed = min(old * factor, 1e15)
            if voxels and factor > 1:
                return voxels * math.ceil(needed / voxels)
            return old if factor == 1 else unit * next_fast_len(math.ceil(needed / unit), real=True)

        nx = map(count, sizes.nx, in_space, voxels or [0] * len(sizes.nx))
        return Sizes(tuple(nx), count(sizes.nt, in_time))

    def out_of_reach(self, sizes: Sizes) -> str:
        if self._trials.is_nil:
            return 'u is 0 at the probes, so no error is small beside it; use error_norm = "max"'
        try:
            self.fitting_options(sizes)
        except TooLargeError:
            return too_large(sizes)
        is_long = Mesh(self._problem, sizes).unknowns > _MOST_UNKNOWNS * self._comm.size
        return f"it would take about {sizes}, and days of work" if is_long else ""

    def with_steps_that_follow(self, sizes: Sizes) -> Sizes:
        """Doubles nt until trials converge: on few levels, quick growth looks like a blow-up."""
        while data_of(self._problem).reactions and sizes.nt < _BLOW_UP_NT:
            try:
                estimate_at(sizes, self._trials)
                break
            except NotConvergedError as error:
                if error.reason in STOPS:
                    break
                sizes = Sizes(sizes.nx, 2 * sizes.nt)
        return sizes

    def fitting_options(self, sizes: Sizes) -> dict[str, object]:
        """Defaults for the solver: tight enough, and in windows. Raises if it would not fit."""
        accuracy = (self._problem.tolerance or 1) / 100
        options = {"window": "auto"} | options_for_decay(self._trials.decay, accuracy, DEFAULT_RTOL)
        if self._options.raw("solver").lower() == "stepping":
            del options["window"]
        with self._options.defaults(options):
            method = driver.plan(self._problem, sizes, self._comm, self._options.prefix)
            require_memory(method, self._comm, self._snapshots_for(method))
        return options
