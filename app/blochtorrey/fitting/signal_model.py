"""MRI signals as a fit's `Model`."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from blochtorrey.errors import NotConvergedError
from blochtorrey.fitting.model import OF_HALF
from blochtorrey.model.problem import Problem
from blochtorrey.mri.accuracy.signals import Signals
from blochtorrey.mri.acquisition.protocol import Protocol
from blochtorrey.mri.job import Held
from blochtorrey.parallel.teams import Teams
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm
from blochtorrey.runtime.progress import Progress

_FIRST_TOLERANCE = 2e-3  # of the steps and the basis


class SignalModel:
    """That of the rows of `protocol` in `problem`. Its first solve makes the choices that it holds.

    Unless nt is given or α `may_change`, a classical problem takes exponential steps.
    """

    def __init__(
        self,
        problem: Problem,
        protocol: Protocol,
        nx: tuple[int, ...] | None,
        nt: int | None,
        may_change: bool,
        options: Options,
        comm: Comm,
    ) -> None:
        self.base, self._protocol, self._options = (
            replace(problem, tolerance=None),
            protocol,
            options,
        )
        self._held, self.nt = Held(_FIRST_TOLERANCE, needs_levels=may_change), nt
        with Teams(comm) as teams:
            self.nx = self._signals(self.base, nx, teams).first_nx()

    def values(self, problem: Problem, comm: Comm) -> np.ndarray:
        with Teams(comm) as teams:
            signals = self._signals(problem, self.nx, teams)
            signals.solve_held(self._held)
        if not np.isfinite(signals.values).all():
            raise NotConvergedError("the steps that are held are too long for these values")
        if not signals.is_reduced:
            self.nt = signals.sizes.nt
        return np.abs(signals.values[:, 0])

    def neighbour(self, in_space: bool) -> tuple[Self, float]:
        if not in_space:  # new choices also show whether the old ones have ceased to suit
            return self.finer(0, 1), 4 / 3
        other = copy.copy(self)
        other.nx = tuple(max(n // 2, 2) for n in self.nx)
        return other, OF_HALF

    def finer(self, in_space: int, in_time: int) -> Self:
        other = copy.copy(self)
        other.nx, other.nt = tuple(n << in_space for n in self.nx), self.nt and self.nt << in_time
        other._held = Held(self._held.tolerance / 4**in_time, self._held.needs_levels)
        return other

    def warnings(self, problem: Problem, comm: Comm) -> list[str]:
        with Teams(comm) as teams:
            return self._signals(problem, self.nx, teams).grid_warnings()

    def _signals(self, problem: Problem, nx: tuple[int, ...] | None, teams: Teams) -> Signals:
        return Signals(
            problem, self._protocol, nx, self.nt, teams, self._options, False, Progress()
        )
