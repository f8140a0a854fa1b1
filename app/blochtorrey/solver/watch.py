"""A KSP monitor that keeps the residual norms and each iteration's cost, and minds the clock."""

import math
import time

from blochtorrey.parallel.layout import Layout
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.petsc import KSP


class Watch:
    def __init__(self, ksp: KSP, layout: Layout, clock: Clock) -> None:
        self._layout, self._clock = layout, clock
        self.norms: list[float] = []
        self._first: dict[str, float] = {}
        self._first_norm = 0.0
        self.iteration_cost: dict[str, float] = {}
        if ksp.getType() != "preonly":  # for a monitor, that one spends a product and a vector
            ksp.setMonitor(self._monitor)

    def _monitor(self, ksp: KSP, iteration: int, norm: float) -> None:
        self.norms.append(norm)
        totals = {"seconds": time.perf_counter(), **self._layout.traffic}
        if iteration == 0:
            self._first, self._first_norm = totals, norm
        else:
            self.iteration_cost = {
                k: (v - self._first.get(k, 0)) / iteration for k, v in totals.items()
            }
        if 0 < norm < self._first_norm < math.inf and ksp.rtol > 0:
            self._clock.progress.within(math.log(norm / self._first_norm) / math.log(ksp.rtol))
        if self._clock.is_expired():
            ksp.setTolerances(max_it=max(iteration, 1))
