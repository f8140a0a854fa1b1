"""The time steps of each shell in a reduced basis, and its rows shared among the ranks."""

import math
from collections.abc import Callable

import numpy as np

from blochtorrey.accuracy.extrapolation import Direction
from blochtorrey.mri.acquisition.protocol import Protocol, groups_of
from blochtorrey.mri.equation.levels import first_steps
from blochtorrey.mri.job import Job
from blochtorrey.mri.reduced.exponentials import Exponentials
from blochtorrey.mri.reduced.small_levels import SmallLevels
from blochtorrey.mri.reduced.small_sample import SmallSample
from blochtorrey.runtime.petsc import logged

_ROWS_OF_SHELL = 3  # that its steps are chosen by
_MOST_DOUBLINGS = 8
_SAFETY = 1.3  # since the finer steps have an error too


class ShellSteps:
    """Solves the rows of `job` on any small sample. Every method is collective.

    `time` is how its nt is treated, if that is given. Otherwise each shell doubles its own steps,
    and at α = 1 those are `Exponentials`.
    """

    def __init__(self, job: Job, time: Direction) -> None:
        self._job, self._time, problem, protocol = job, time, job.problem, job.protocol
        needs_levels = job.nt is not None or (job.held is not None and job.held.needs_levels)
        self.is_classical, self.error = problem.alpha == 1 and not needs_levels, 0.0
        self._all = Protocol(job.reversed, protocol.which, protocol.amplitudes).with_unweighted()
        count = protocol.shells.max() + 1
        self._shells = np.append(protocol.shells, count + np.arange(len(job.reversed)))
        self._doublings = job.once("doublings", lambda: np.zeros(len(job.reversed) + count, int))
        self._is_chosen = job.once("shells with steps", lambda: np.zeros(count, bool))
        self._shell_rows = groups_of(protocol.shells)
        # Steps come in powers of two, so a row that just gets by with fewer than the strongest of
        # its shell would have many times that one's error. So it takes as many.
        sizes = np.square(protocol.amplitudes[..., : len(problem.domain)]).sum(axis=(1, 2))
        strongest_rows = [rows[sizes[rows].argmax()] for rows in self._shell_rows]
        self._leaders = np.append(strongest_rows, range(len(protocol), len(self._all)))
        self._first = np.array([2 * first_steps(each) for each in job.reversed])
        self._levels, self._exponentials = SmallLevels(problem.alpha), Exponentials()

        strongest = protocol.waveforms[protocol.which[protocol.b.argmax()]]
        shortest = np.diff([0, *strongest.corners, strongest.echo]).min()
        self.typical_time = math.sqrt(max(shortest, 1e-3 * strongest.echo) * strongest.echo)
        # For α < 1 the functions are found from a classical sample that spreads spins as far.
        self._speed = self.typical_time ** (problem.alpha - 1)

    @property
    def nt(self) -> int:
        """The most levels of any shell. For exponentials, what a search would begin with."""
        if self.is_classical or self._job.nt is not None:
            return self._time.counts[0]
        return int((self._first[self._all.which] << self._doublings[self._shells]).max())

    def signals(self, small: SmallSample, rows: np.ndarray, is_rough: bool = False) -> np.ndarray:
        """Those of some `rows`, and then of their waveforms without a gradient, as [row, part].

        They may be `is_rough` in time if they only serve to compare two bases.
        """
        numbers = self._job.with_unweighted(rows)
        doublings = self._doublings[self._shells[numbers]] * (not is_rough)
        return self._solved(small, numbers, doublings, is_rough)

    @property
    def are_all_chosen(self) -> bool:
        return bool(self._is_chosen.all())

    def choose(self, small: SmallSample, wanted: np.ndarray, budget: float | None) -> None:
        """Doubles the steps of the `wanted` rows' shells until their error is within the `budget`.

        `error` is the largest so far. A given nt stays, and its error is found only if it is asked
        for.
        """
        job, protocol = self._job, self._job.protocol
        new = np.unique(protocol.shells[wanted])
        if not job.estimates or not len(new := new[~self._is_chosen[new]]):
            return
        dimension = 3 if job.problem.extruded else len(job.problem.domain)
        spread = (protocol.spread(self._shell_rows[n], _ROWS_OF_SHELL, dimension) for n in new)
        rows = np.union1d(self._leaders[new], np.concatenate(list(spread)))
        numbers, values = job.with_unweighted(rows), self.signals(small, rows)
        shells_of, scales = self._shells[numbers], job.scales(rows, values)
        errors, is_open = np.zeros(len(self._doublings)), np.ones(len(numbers), bool)
        while is_open.any():
            job.clock.check()
            finer = self._solved(small, numbers[is_open], self._doublings[shells_of[is_open]] + 1)
            changes = np.nan_to_num(np.abs(finer - values[is_open]) / scales[is_open], nan=np.inf)
            errors[shells_of[is_open]], values[is_open] = 0, finer
            np.maximum.at(errors, shells_of[is_open], _SAFETY * changes.max(axis=1))
            is_short = (errors > (budget or 0)) & (self._doublings < _MOST_DOUBLINGS) & (not job.nt)
            self._doublings += is_short
            is_open, scales = is_short[shells_of], job.scales(rows, values)
        self._is_chosen[new], self.error = True, max(self.error, min(float(errors.max()), 1.0))

    def sketch(
        self, small: SmallSample, rows: int, count: int, random: np.random.Generator
    ) -> np.ndarray:
        """`Exponentials.sketch` of so many `rows`, which are drawn anew, strong ones more often."""
        protocol, comm = self._job.protocol, self._job.comm
        chances = 1 + protocol.b / (protocol.b.mean() or 1)
        drawn = random.choice(len(protocol), rows - 1, p=chances / chances.sum())
        drawn = np.append(drawn, protocol.b.argmax())
        classical = small.quicker(self._speed)
        with logged("BTSmallSolve"):
            sums = self._exponentials.sketch(classical, self._all.rows(drawn), count, random)
        sums[1 : 1 + len(small.terms.closed)] /= self._speed
        return np.asarray(comm.bcast(sums))

    def _solved(
        self, small: SmallSample, numbers: np.ndarray, doublings: np.ndarray, is_rough: bool = False
    ) -> np.ndarray:
        def solve(own: slice) -> np.ndarray:
            rows = self._all.rows(numbers[own])
            if self.is_classical:
                leaders = numbers[own] if is_rough else self._leaders[self._shells[numbers[own]]]
                amplitudes = self._all.amplitudes[leaders]
                return self._exponentials.signals(small, rows, doublings[own], amplitudes)
            is_free = self._job.nt is None
            first = self._first[self._all.which[numbers[own]]] if is_free else self._time.counts[0]
            extrapolates = (is_free or self._time.is_extrapolated) and not is_rough
            return self._levels.signals(small, rows, first << doublings[own], extrapolates)

        with logged("BTSmallSolve"), np.errstate(all="ignore"):
            return self._shared(solve, (len(numbers), len(small.readouts)))

    def _shared(self, solve: Callable[[slice], np.ndarray], shape: tuple[int, int]) -> np.ndarray:
        """Ranks take the rows in turns, so that each gets as many hard ones."""
        comm, found = self._job.comm, np.empty(shape, complex)
        shares = [slice(rank, None, comm.size) for rank in range(comm.size)]
        own = solve(shares[comm.rank]) if comm.rank < shape[0] else found[:0]
        for share, values in zip(shares, comm.allgather(own), strict=True):
            found[share] = values
        return found
