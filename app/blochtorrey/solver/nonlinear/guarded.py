"""Newton's method on one level, for a reaction that is steep, has a pole nearby, or ends.

The reaction is linearised not at the iterate u but at v, the value that solves each point's own
equation with its neighbours held: c·v − r(v) = c·u − (M̃u − b), with c the diagonal of M̃. That v is
found by following the branch, so r is never used beyond a pole or outside its domain. Where the
branch ends short of a root, v stays at the end. The level is solved when u = v.
"""

import numpy as np

from blochtorrey.numerics.branch import Roots, first_roots
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.petsc import SNES, PETSc
from blochtorrey.solver.nonlinear.branch import Branch
from blochtorrey.solver.nonlinear.snes import Newton
from blochtorrey.solver.nonlinear.task import BLOW_UP, NonlinearWindow
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.plan.stage import Stage

_LEVEL = slice(0, 1)
_PATIENCE = 10  # steps, with growth that no step can follow
_STEEPEST = 1e4  # times c: a slope that holds a point as good as fixed


class GuardedNewton(Newton):
    _is_stiff = True

    def __init__(self, task: NonlinearWindow, branch: Branch, stage: Stage, clock: Clock) -> None:
        super().__init__(task, stage, clock)
        self._branch, self._sign = branch, 0
        self._weights = np.ascontiguousarray(task.own_weights(_LEVEL))
        self._sampler = task.reaction.sampler(_LEVEL, np.arange(task.layout.size))
        self._first_gap = self._gap = self._floor = 0.0

    def _default_options(self) -> dict[str, object]:
        # The edge of a region held at 0 may move by only one point in a step.
        return {"snes_linesearch_type": "basic", "snes_max_it": 50 + sum(self._layout.points)}

    def solve(self) -> tuple[np.ndarray, Outcome]:
        task = self._task
        x, _ = self._prepare(task.previous - task.offset)
        self._snes.setConvergenceTest(self._test)
        self._iterate(x)
        outcome = self._judge(self._first_gap, self._gap, self._floor)
        u = self._roots.u.reshape(task.system.shape)
        if not outcome.failure and self._is_driven_out(u):
            outcome.reason = BLOW_UP
            outcome.failure = (
                "the solution blows up, or leaves the range of u in which the reaction is defined"
            )
        return u, outcome

    def _residual(self, w: np.ndarray, out: np.ndarray) -> None:
        task, c = self._task, self._weights
        task.system.multiply(w, out)
        u, self._latest = w + task.offset, w.copy()
        target = c * u - (out - task.rhs)
        self._roots = self._find_roots(target, u)
        if not self._sign:
            self._sign = self._sign_to_keep(self._roots)
            if self._sign:
                self._roots = self._find_roots(target, u)
        v, slope, is_held = (part.reshape(u.shape) for part in self._roots)
        self._steepness = np.where(is_held, _STEEPEST * c, np.clip(-slope, -c / 2, _STEEPEST * c))
        self._gap = self._layout.norm(c * (u - v))
        self._floor = self._round_off(self._layout.norm(c * (np.abs(u) + np.abs(task.previous))))
        np.multiply(c + self._steepness, u - v, out=out)

    def _sign_to_keep(self, roots: Roots) -> int:
        """A sink that stops dead at 0 is easiest to solve if u can't go beyond."""
        is_at_zero = np.abs(roots.u) <= 1e-12 * self._layout.largest(self._task.previous)
        if self._layout.anywhere((is_at_zero & np.isinf(roots.slope)).any()):
            return self._branch.kept_sign(self._task)
        return self._branch.sign_lost_by(self._task, roots.u.reshape(self._task.system.shape))

    def _find_roots(self, target: np.ndarray, u: np.ndarray) -> Roots:
        start = self._task.previous.ravel()
        if self._sign:
            start = np.where(self._sign * start < 0, 0.0, start)
        size = self._layout.largest(np.stack([self._task.previous, u, target / self._weights]))
        weights = self._weights.ravel()
        return first_roots(self._sampler, weights, target.ravel(), start, size, self._sign)

    def _linearise(self, w: np.ndarray) -> None:
        if self._layout.anywhere(not np.array_equal(w, self._latest)):
            self._residual(w, np.empty_like(w))
        self._diagonal.values[...] = self._steepness

    def _test(self, snes: SNES, step: int, norms: tuple[float, float, float]) -> int:
        """On c·(u − v), since the residual that SNES sees is scaled by the slopes."""
        reasons = PETSc.SNES.ConvergedReason
        if step == 0:
            self._first_gap = self._gap
        if self._gap <= max(snes.atol, self._floor):
            return reasons.CONVERGED_FNORM_ABS
        if self._gap <= 1e-3 * snes.rtol * self._first_gap:
            return reasons.CONVERGED_FNORM_RELATIVE
        roots = self._roots.u.reshape(self._task.system.shape)
        if step >= _PATIENCE and self._task.blow_up(_LEVEL, roots):
            return reasons.DIVERGED_LOCAL_MIN
        return reasons.ITERATING

    def _is_driven_out(self, u: np.ndarray) -> bool:
        """A point may rest at the end of its branch only because the time formula overshoots. If
        the equation itself pushes it further, there is no solution."""
        task, is_held = self._task, self._roots.is_held.reshape(u.shape)
        if not self._layout.anywhere(is_held.any()):
            return False
        with np.errstate(all="ignore"):
            drift, unmet = self._branch.drift(task, u), np.empty_like(u)
            task.system.multiply(u - task.offset, unmet)
            unmet = task.rhs + task.reaction.values(_LEVEL, u) - unmet
            is_pushed = is_held & (drift * np.sign(unmet) > 1e-5 * self._layout.largest(unmet))
            is_pushed &= np.abs(drift) > 1e-6 * self._weights * self._layout.largest(task.previous)
        return self._layout.anywhere(is_pushed.any())
