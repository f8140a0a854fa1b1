"""A first guess for Newton's method: a march in short windows, each solved only roughly.

Linearised about the initial state, an unstable reaction grows exponentially over the whole
interval, and Newton's method is lost. A march follows the saturation, and needs only transforms.
"""

import math
from dataclasses import dataclass

import numpy as np

from blochtorrey.discrete.approximate_inverse import (
    ApproximateInverse,
    approximate_inverse,
    level_solves,
)
from blochtorrey.discrete.diffusivity import at_levels
from blochtorrey.discrete.terms.exchange import ExchangeTerm
from blochtorrey.errors import NotConvergedError
from blochtorrey.numerics.history import History
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.petsc import MPI, logged
from blochtorrey.solver.march import March
from blochtorrey.solver.nonlinear.mild import MildSteps
from blochtorrey.solver.nonlinear.task import NonlinearWindow
from blochtorrey.solver.outcome import ROUND_OFF, Outcome

_MAX_SWEEPS = 30
_STIFF = 100  # a slope so many times the time term is beyond these sweeps
_OUTSIDE = "u has left the reaction's domain"
_ACCURACY = 0.003  # of the change over one step


@dataclass(frozen=True)
class Rough:
    u: np.ndarray  # up to the level at which the march ended
    is_usable: bool
    blow_up: NotConvergedError | None


def rough_levels(task: NonlinearWindow, clock: Clock) -> Rough:
    steps, u = _RoughSteps(task), np.empty(task.system.shape)
    history = History(task.window.steps.weights, task.window.levels, u[:0].reshape(0, u[0].size))
    done, blow_up = 0, None
    with logged("BTNewtonStart"), np.errstate(all="ignore"):
        march = March(history, steps.plan(0))
        for solved in march.run(steps.solve, clock.check):
            chunk = slice(done, done + len(solved.levels))
            u[chunk], done = solved.values[:] + task.offset, chunk.stop
            if march.outcome.failure != _OUTSIDE and (blow_up := task.blow_up(chunk, u[chunk])):
                break
            march.window = steps.plan(done)
    return Rough(u[:done], not march.outcome.failure, blow_up)


class _RoughSteps:
    """Mild levels go together where they can, and the others one by one."""

    def __init__(self, task: NonlinearWindow) -> None:
        self._task, self._previous = task, task.previous - task.offset
        self._modes = task.system.diffusion.modes(("sine",) * len(task.layout.shape))
        self._mild, self._is_mild = MildSteps(task, self._modes), False
        self._inverse = None
        if isinstance(task.system.diffusion, ExchangeTerm):
            self._inverse = approximate_inverse(task.system.diffusion)

    def plan(self, done: int) -> int:
        """The number of levels to take next, once `done` of the window's are."""
        count = self._mild.plan(done, self._previous)
        self._is_mild = count > 0
        return max(count, 1)

    def solve(self, levels: range, history: History) -> tuple[np.ndarray, Outcome]:
        first = levels.start - history.levels.start
        chunk = slice(first, first + len(levels))
        if self._is_mild and (w := self._mild.solve(chunk, self._previous, history)) is not None:
            self._previous = w[-1:]
            return w, Outcome()
        if len(levels) > 1:
            return self._previous, Outcome(failure="the sweeps did not settle", may_halve=True)
        return self._damped(chunk, history)

    def _descent(
        self, inverse: ApproximateInverse, level: slice, defect: np.ndarray, diagonal: float
    ) -> np.ndarray:
        """A step of the best length, since a whole one may overshoot at a wall or a jump in κ."""
        diffusion = self._task.system.diffusion
        step = inverse.apply(defect, level_solves(self._modes, level, diagonal))
        image, weighted = diagonal * step, diffusion.symmetriser(level) * step
        diffusion.add_product(level, step, image)
        gain, cost = self._task.layout.reduce([np.vdot(weighted, v) for v in (defect, image)])
        return step * (gain / cost if cost > 0 else 1.0)

    def _damped(self, level: slice, history: History) -> tuple[np.ndarray, Outcome]:
        """Defect correction with the τ matrix, damped by the reaction's steepest slope."""
        task, modes, layout = self._task, self._modes, self._task.layout
        rhs = np.empty_like(self._previous)
        history.right_hand_side(1, None, layout.by_level(rhs))
        rhs += task.rhs[level]
        diagonal, row_scale = task.time_diagonal(level), task.system.kappa.row_scale
        scale = 1.0 if row_scale is None else at_levels(row_scale, level)
        w, is_settled, is_alone = self._previous.copy(), False, task.system.levels == 1
        for _ in range(_MAX_SWEEPS):
            u, value, slope = task.reaction.sample(level, w + task.offset)
            defect = diagonal * w - rhs - value
            task.system.diffusion.add_product(level, w, defect)
            stiffness = layout.reduce((scale * (diagonal + np.abs(slope))).max(initial=0), MPI.MAX)
            if is_alone and stiffness > _STIFF * diagonal * task.system.kappa.row_scale_range[1]:
                break
            if self._inverse is None:
                defect = modes.scale(scale * defect, 1 / (modes.eigenvalues + stiffness))
            else:
                steepest = layout.largest(diagonal + np.abs(slope))
                defect = self._descent(self._inverse, level, defect, steepest)
            size = layout.norm(defect)
            if not np.isfinite(size):
                if layout.anywhere(np.isnan(value).any()):  # as u < 0 is for sqrt(u)
                    return w, Outcome(failure=_OUTSIDE)
                return w, Outcome()  # an overflow, which the check of growth will name
            w -= defect
            enough = _ACCURACY * layout.norm(w - self._previous)
            if is_settled := size <= enough or size <= ROUND_OFF * layout.norm(u):
                break
        self._previous = w
        if is_settled:
            return w, Outcome()
        # Newton's method may mend one poor guess among many, if its preconditioner can cope.
        mean_slope = layout.reduce(np.abs(slope).sum()) / math.prod(layout.points)
        is_hopeless = is_alone or mean_slope > _STIFF * diagonal
        return w, Outcome(failure="the reaction is stiff" if is_hopeless else "")
