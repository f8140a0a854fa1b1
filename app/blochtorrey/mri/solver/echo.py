"""The magnetization at the echo, for some measurements that share a waveform."""

from contextlib import ExitStack

import numpy as np

from blochtorrey.errors import NotConvergedError
from blochtorrey.mri.acquisition.waveform import Waveform
from blochtorrey.mri.equation.levels import echo_weights
from blochtorrey.mri.equation.sample import Sample
from blochtorrey.mri.equation.system import SignalSystem
from blochtorrey.mri.equation.terms import PhasedTimeTerm, as_complex, as_real
from blochtorrey.numerics.history import History
from blochtorrey.numerics.time_matrix import TimeMatrix
from blochtorrey.runtime.clock import Clock
from blochtorrey.solver.linear import LinearSolver
from blochtorrey.solver.march import March
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.plan.stage import Stage


class Echo:
    """One solve of `sample` for several measurements. Every method is collective.

    Their `waveform` is reversed in time, with `amplitudes` by [measurement, component, axis].
    """

    def __init__(
        self, sample: Sample, waveform: Waveform, amplitudes: np.ndarray, stage: Stage, clock: Clock
    ) -> None:
        self._sample, self._stage, self._clock = sample, stage, clock
        self._layout = sample.layout.between(len(amplitudes), 2)
        self._weights = echo_weights(sample.alpha, waveform, stage.levels, sample.equation.scale)
        self._times = self._weights.times * waveform.echo
        self._q = np.einsum("tk,mka->tma", waveform.integral(self._times), amplitudes)

    def solve(self) -> tuple[np.ndarray, Outcome]:
        """The signal of the spins that start at each point, indexed [measurement, x, y, z]."""
        sample, levels = self._sample, range(1, len(self._times))
        initial = self._layout.by_level(as_real(sample.initial(self._q.shape[1])))
        march = March(History(self._weights, levels, initial), self._stage.window)
        for solved in march.run(self._window, self._clock.check):
            last = solved.values[-1:].copy()
            del solved  # or it would add to the next window's peak
        if march.outcome.failure:
            self._clock.check()
            raise NotConvergedError(march.outcome.failure, march.outcome.reason)
        factors = sample.factors(self._times[-1:], self._q[-1:])
        relaxed = np.exp(-self._times[-1] * sample.least_rate)
        return (relaxed * factors * as_complex(last))[0], march.outcome

    def _window(self, levels: range, history: History) -> tuple[np.ndarray, Outcome]:
        """The unknown is e^−Φ times the change in w since the level before the window."""
        sample, layout, part = self._sample, self._layout, slice(levels.start, levels.stop)
        with ExitStack() as cleanup:
            with self._clock.stage("setup"):
                factors = sample.factors(self._times[part], self._q[part])
                time = PhasedTimeTerm(TimeMatrix(self._weights, levels), layout, factors)
                angles = {axis: at[part] for axis, at in sample.angles(self._q).items()}
                powers = sample.extrusion.powers(self._q - self._q[-1])[part]
                is_extruded = sample.extrusion.least > 0
                system = SignalSystem(sample, time, angles, powers if is_extruded else None)
                solver = LinearSolver(system, self._stage, self._clock, cleanup)
                previous = history.level(levels.start - 1)
                offset, rhs = as_complex(previous.reshape(layout.shape)), np.zeros(system.shape)
                if levels.start > 1:
                    history.right_hand_side(len(levels), previous, layout.by_level(rhs))
                    as_complex(rhs)[...] *= factors
                for chunk in system.chunks():
                    system.space_term.add_product(
                        chunk, as_real(-offset * factors[chunk]), rhs[chunk]
                    )
            with self._clock.stage("solve"):
                values, outcome = solver.solve(rhs)
        w = as_complex(values)
        w *= time.around(transpose=False)[0]
        w += offset
        return values, outcome
