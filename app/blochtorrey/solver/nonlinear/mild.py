"""Rough solutions of several levels at a time, where the reaction changes u little over them."""

import math

import numpy as np

from blochtorrey.discrete.diffusivity import at_levels
from blochtorrey.discrete.modes import Modes
from blochtorrey.discrete.terms.exchange import ExchangeTerm
from blochtorrey.numerics.chunks import CHUNK_ELEMENTS
from blochtorrey.numerics.history import History
from blochtorrey.numerics.time_matrix import TimeMatrix
from blochtorrey.runtime.petsc import MPI
from blochtorrey.solver.nonlinear.extrapolation import extrapolated_change
from blochtorrey.solver.nonlinear.task import NonlinearWindow
from blochtorrey.solver.outcome import ROUND_OFF

_MILD = 0.75  # |∂r/∂u| t^α over the levels, from the slopes before them
_MOST_LEVELS, _MAX_SWEEPS = 256, 30
_ACCURACY = 1e-5  # of the change over one step


class MildSteps:
    """Defect correction with the τ matrix and one slope, from an extrapolation of the levels
    before. Levels are counted within the task's window, and hold w = u − offset. Collective."""

    def __init__(self, task: NonlinearWindow, modes: Modes) -> None:
        self._task, self._modes, layout = task, modes, task.layout
        low, high = task.system.kappa.row_scale_range
        is_even = high < 2 * low and not isinstance(task.system.diffusion, ExchangeTerm)
        in_cache = CHUNK_ELEMENTS // 2 * layout.comm.size // math.prod(layout.points)
        self._most = min(max(in_cache, 1), _MOST_LEVELS) if is_even else 0
        self._middle_slope = 0.0

    def plan(self, first: int, previous: np.ndarray) -> int:
        """How many levels from `first` on can be taken next, which may be none."""
        task, count = self._task, min(self._most, self._task.system.levels - first)
        if count == 0:
            return 0
        slopes = task.reaction.slopes(slice(first, first + 1), previous + task.offset)
        ends = [slopes.max(initial=-np.inf), -slopes.min(initial=np.inf)]
        highest, minus_lowest = task.layout.reduce(ends, MPI.MAX)
        self._middle_slope = (highest - minus_lowest) / 2
        return int((task.change_over(slice(first, first + count), slopes) <= _MILD).sum())

    def solve(self, chunk: slice, previous: np.ndarray, history: History) -> np.ndarray | None:
        """None unless the sweeps settle and the reaction stays mild. Later plans are then for
        fewer levels."""
        task, count = self._task, chunk.stop - chunk.start
        w = np.repeat(previous, count, axis=0)
        w += extrapolated_change(history, count, task.layout, oldest=history.levels.start)
        if self._settle(chunk, w, previous, history):
            slopes = task.reaction.slopes(chunk, w + task.offset)
            if task.change_over(chunk, slopes)[-1] <= 2 * _MILD:
                return w
        self._most = count // 2
        task.reaction.forget_errors()
        return None

    def _settle(self, chunk: slice, w: np.ndarray, previous: np.ndarray, history: History) -> bool:
        task, modes, layout = self._task, self._modes, self._task.layout
        time = TimeMatrix(history.weights, task.window.levels[chunk])
        kappa, flat = task.system.kappa, layout.by_level
        rhs, defect = np.empty_like(w), np.empty_like(w)
        history.right_hand_side(len(w), None, flat(rhs))
        rhs += task.rhs[chunk]
        largest, last_size = kappa.row_scale_range[1], math.inf
        shifts = modes.eigenvalues.ravel() / largest - self._middle_slope
        for _ in range(_MAX_SWEEPS):
            u = w + task.offset
            time.multiply(flat(w), flat(defect))
            defect -= rhs + task.reaction.values(chunk, u)
            task.system.diffusion.add_product(chunk, w, defect)
            if kappa.row_scale is not None:
                defect *= at_levels(kappa.row_scale, chunk) / largest
            modes.transform(defect, to_modes=True)
            time.solve(flat(defect), flat(defect), False, shifts)
            modes.transform(defect, to_modes=False)
            if not (size := layout.norm(defect)) < last_size:
                return False
            w -= defect
            steps, last_size = np.diff(w, axis=0, prepend=previous), size
            if size <= _ACCURACY * layout.norm(steps) or size <= ROUND_OFF * layout.norm(u):
                return True
        return False
