"""A KSP monitor that keeps the residual norms and each iteration's cost, and minds the clock."""

import time
from typing import Any

from blochtorrey.parallel.layout import Layout
from blochtorrey.runtime.clock import Clock


class Watch:
    def __init__(self, ksp: Any, layout: Layout, clock: Clock) -> None:
        self._layout, self._clock = layout, clock
        self.norms: list[float] = []
        self._first: dict[str, float] = {}
        self.iteration_cost: dict[str, float] = {}
        ksp.setMonitor(self._monitor)

    def _monitor(self, ksp: Any, iteration: int, norm: float) -> None:
        self.norms.append(norm)
        totals = {"seconds": time.perf_counter(), **self._layout.traffic}
        if iteration == 0:
            self._first = totals
        else:
            self.iteration_cost = {
                k: (v - self._first.get(k, 0)) / iteration for k, v in totals.items()
            }
        if self._clock.is_expired():
            ksp.setTolerances(max_it=max(iteration, 1))
