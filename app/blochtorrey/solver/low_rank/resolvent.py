"""Solves with σ + L for one shift σ at a time, under a stage's KSP and preconditioner."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from blochtorrey.discrete.system import System
from blochtorrey.runtime.clock import Clock
from blochtorrey.solver.linear import LinearSolver
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.plan.stage import Stage


class Resolvent:
    """For the systems that `system_of` makes of a diagonal shift, within a `with` block.

    If it `drops_means`, a field's mean in each closed part is taken as 0. Collective throughout.
    """

    def __init__(
        self,
        system_of: Callable[[np.ndarray], System],
        stage: Stage,
        clock: Clock,
        drops_means: bool,
    ) -> None:
        self._system_of, self._stage, self._clock = system_of, stage, clock
        self._means = 0.0 if drops_means else None
        self._cleanup = ExitStack()
        self._latest: tuple[tuple[float, ...], LinearSolver] | None = None

    def __enter__(self) -> "Resolvent":
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def solve(self, shift: float, field: np.ndarray, rtol: float) -> tuple[np.ndarray, Outcome]:
        """(`shift` + L)⁻¹ times each level of `field`, to about `rtol`, and the verdict.

        `field` is overwritten.
        """
        # One KSP serves until the tolerance has moved tenfold. Another one would factor again.
        is_factored = self._stage.factorization is not None
        rtol = self._stage.rtol if is_factored else 10.0 ** math.floor(math.log10(rtol))
        if self._latest is None or self._latest[0] != (shift, rtol, len(field)):
            self._cleanup.close()
            system = self._system_of(shift * np.eye(len(field)))
            solver = LinearSolver(
                system, replace(self._stage, rtol=rtol), self._clock, self._cleanup
            )
            self._latest = (shift, rtol, len(field)), solver
            self._latest[1].trust_inverse()
        return self._latest[1].solve(field, self._means)
