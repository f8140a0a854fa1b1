"""Newton's method on one level, for a reaction that is steep, has a pole nearby, or ends.

The reaction is linearised not at the iterate u but at v, the value that solves each point's own
equation with its neighbours held: c·v − r(v) = c·u − (M̃u − b), with c the diagonal of M̃. That v is
found by following the branch, so r is never used beyond a pole or outside its domain. Where the
branch ends short of a root, v stays at the end. The level is solved when u = v.
"""

from contextlib import ExitStack

import numpy as np

from blochtorrey.discrete.terms.term import FIRST_LEVEL
from blochtorrey.numerics.root_following import Roots, first_roots
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.petsc import SNES, PETSc
from blochtorrey.solver.nonlinear.branch import Branch
from blochtorrey.solver.nonlinear.snes import Snes
from blochtorrey.solver.nonlinear.window import BLOW_UP, NonlinearWindow
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.plan.stage import Stage

_PATIENCE = 10  # steps, with growth that no step can follow
_STEEPEST = 1e4  # times c: a slope that holds a point as good as fixed


def solve_guarded(
    window: NonlinearWindow, branch: Branch, stage: Stage, clock: Clock
) -> tuple[np.ndarray, Outcome]:
    """u and a verdict, for a window of one level. Collective."""
    # The edge of a region held at 0 may move by only one point in a step.
    defaults = {"snes_linesearch_type": "basic", "snes_max_it": 50 + sum(window.layout.points)}
    with ExitStack() as cleanup:
        snes = Snes(window, stage, clock, cleanup, defaults, is_stiff=True)
        return _GuardedLevel(window, branch, snes).solve()


class _GuardedLevel:
    """The equations u = v, with their own test of convergence."""

    def __init__(self, window: NonlinearWindow, branch: Branch, snes: Snes) -> None:
        self._window, self._layout, self._snes = window, window.layout, snes
        self._branch, self._sign = branch, 0
        self._weights = np.ascontiguousarray(window.own_weights(FIRST_LEVEL))
        self._sampler = window.reaction.sampler(FIRST_LEVEL, np.arange(window.layout.size))
        self._first_gap = self._gap = self._floor = 0.0

    def solve(self) -> tuple[np.ndarray, Outcome]:
        window, snes = self._window, self._snes
        snes.begin(window.previous - window.offset, self._residual, self._linearise)
        snes.petsc.setConvergenceTest(self._test)
        snes.solve()
        outcome = snes.judge(self._first_gap, self._gap, self._floor)
        u = self._roots.u.reshape(window.system.shape)
        if not outcome.failure and self._is_driven_out(u):
            outcome.reason = BLOW_UP
            outcome.failure = (
                "the solution blows up, or leaves the range of u in which the data are defined"
            )
        return u, outcome

    def _residual(self, w: np.ndarray, out: np.ndarray) -> None:
        window, c = self._window, self._weights
        window.system.multiply(w, out)
        u, self._latest = w + window.offset, w.copy()
        target = c * u - (out - window.rhs)
        self._roots = self._find_roots(target, u)
        if not self._sign:
            self._sign = self._sign_to_keep(self._roots)
            if self._sign:
                self._roots = self._find_roots(target, u)
        v, slope, is_held = (part.reshape(u.shape) for part in self._roots)
        self._steepness = np.where(is_held, _STEEPEST * c, np.clip(-slope, -c / 2, _STEEPEST * c))
        self._gap = self._layout.norm(c * (u - v))
        self._floor = self._snes.round_off(
            self._layout.norm(c * (np.abs(u) + np.abs(window.previous)))
        )
        np.multiply(c + self._steepness, u - v, out=out)

    def _sign_to_keep(self, roots: Roots) -> int:
        """A sink that stops dead at 0 is easiest to solve if u can't go beyond."""
        is_at_zero = np.abs(roots.u) <= 1e-12 * self._layout.largest(self._window.previous)
        if self._layout.anywhere((is_at_zero & np.isinf(roots.slope)).any()):
            return self._branch.kept_sign(self._window)
        return self._branch.sign_lost_by(self._window, roots.u.reshape(self._window.system.shape))

    def _find_roots(self, target: np.ndarray, u: np.ndarray) -> Roots:
        start = self._window.previous.ravel()
        if self._sign:
            start = np.where(self._sign * start < 0, 0.0, start)
        size = self._layout.largest(np.stack([self._window.previous, u, target / self._weights]))
        weights = self._weights.ravel()
        return first_roots(self._sampler, weights, target.ravel(), start, size, self._sign)

    def _linearise(self, w: np.ndarray) -> None:
        if self._layout.anywhere(not np.array_equal(w, self._latest)):
            self._residual(w, np.empty_like(w))
        self._snes.slope.values[...] = self._steepness

    def _test(self, snes: SNES, step: int, norms: tuple[float, float, float]) -> int:
        """Convergence is judged by c·(u − v), since SNES's residual is scaled by the slopes."""
        reasons = PETSc.SNES.ConvergedReason
        if step == 0:
            self._first_gap = self._gap
        if self._gap <= max(snes.atol, self._floor):
            return reasons.CONVERGED_FNORM_ABS
        if self._gap <= 1e-3 * snes.rtol * self._first_gap:
            return reasons.CONVERGED_FNORM_RELATIVE
        roots = self._roots.u.reshape(self._window.system.shape)
        if step >= _PATIENCE and self._window.blow_up(FIRST_LEVEL, roots):
            return reasons.DIVERGED_LOCAL_MIN
        return reasons.ITERATING

    def _is_driven_out(self, u: np.ndarray) -> bool:
        """A point may rest at the end of its branch only because the time formula overshoots. If
        the equation itself pushes it further, there is no solution."""
        window, is_held = self._window, self._roots.is_held.reshape(u.shape)
        if not self._layout.anywhere(is_held.any()):
            return False
        with np.errstate(all="ignore"):
            drift, unmet = self._branch.drift(window, u), np.empty_like(u)
            window.system.multiply(u - window.offset, unmet)
            unmet = window.rhs + window.reaction.values(FIRST_LEVEL, u) - unmet
            is_pushed = is_held & (drift * np.sign(unmet) > 1e-5 * self._layout.largest(unmet))
            is_pushed &= np.abs(drift) > 1e-6 * self._weights * self._layout.largest(
                window.previous
            )
        return self._layout.anywhere(is_pushed.any())
