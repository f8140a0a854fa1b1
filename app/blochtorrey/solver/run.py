"""One run from start to end: the first level, the main march, and what each window leaves."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import asdict, replace

import numpy as np

from blochtorrey.discrete.correction import Correction
from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.steps import Steps
from blochtorrey.errors import NotConvergedError
from blochtorrey.numerics.history import History
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.petsc import Comm, shared_errors
from blochtorrey.runtime.process import MEGABYTE, release_freed_memory
from blochtorrey.solver import advice
from blochtorrey.solver.checkpoint_file import Snapshot
from blochtorrey.solver.checkpoints import Checkpoints
from blochtorrey.solver.compressed import CompressedSolver, NotCompressible
from blochtorrey.solver.exact_errors import ExactErrors
from blochtorrey.solver.fitting import require_memory
from blochtorrey.solver.kept import Keeping
from blochtorrey.solver.march import March, Stretch
from blochtorrey.solver.method import Method
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.stage import Stage
from blochtorrey.solver.windows import WindowSolver, first_level, untimed

_PEAK_SAMPLES = 9


class Run:
    """Every method is collective."""

    def __init__(self, method: Method, comm: Comm, clock: Clock, keeping: Keeping) -> None:
        self.method, self.clock, self._keeping = method, clock, keeping
        self.equation = equation = Equation(method.problem, method.mesh, comm)
        self._selection = keeping.selection(method.problem.times, equation.timeline)
        self.store = keeping.open_store(equation, self._selection.instants)
        exact, self._correction = equation.data.exact, Correction(equation, method.problem.alpha)
        self.errors = (
            None if exact is None else ExactErrors(equation, exact, self._correction.is_active)
        )
        self.notes: list[str] = []
        self.advice: list[str] = []
        self.peak, times = 0.0, equation.timeline.main.levels.times
        spread = np.linspace(0, len(times) - 1, _PEAK_SAMPLES).round().astype(int)
        self._peak_levels = np.union1d(spread, np.searchsorted(times, equation.timeline.breaks))
        self.warnings: list[str] = []
        self._initial = equation.initial()
        self.start = self._march(equation.timeline.start, self._initial, method.start)
        self.main: March | None = None
        self._probe()

    def solve(self, checkpoints: Checkpoints) -> None:
        """Raises NotConvergedError unless all levels are solved."""
        with self.clock.uncounted():
            if (saved := checkpoints.load(self.equation, self.store)) is not None:
                self._restore(saved)

        def between() -> None:
            with self.clock.uncounted():
                checkpoints.offer(self.equation, self.store, self.snapshot)
            self.clock.check()

        try:
            if self.main is None:
                self._solve_first_level(between)
            self._solve_main(between)
        except NotConvergedError as failure:
            if self.clock.is_expired() and not (self.main or self.start).outcome.failure:
                raise checkpoints.at_stop(
                    failure, self.equation, self.store, self.snapshot
                ) from None
            raise
        if not self.method.is_trial:
            self.warnings = advice.data_warnings(
                self.method.problem, self.method.mesh, self.equation.comm
            )

    def _solve_first_level(self, between: Callable[[], None]) -> None:
        equation, method = self.equation, self.method
        with self.clock.stage("start"):
            first = first_level(self.start, self._stretches(self.start, between))
        known = np.concatenate([self._initial, first])
        self.main = self._march(equation.timeline.main, known, method.main)
        self._observe(Stretch(range(2), known, self.main.history))
        if first.nbytes * method.main.window > 32 * MEGABYTE:
            release_freed_memory()

    def _solve_main(self, between: Callable[[], None]) -> None:
        assert self.main is not None
        with closing(self._stretches(self.main, between)) as stretches:
            for stretch in stretches:
                self._observe(stretch)
                del stretch  # or it would add to the next window's peak
        if self.main.outcome.failure:
            raise NotConvergedError(self.main.outcome.failure, self.main.outcome.reason)

    def _observe(self, stretch: Stretch) -> None:
        assert self.main is not None
        stretch = replace(stretch, to_results=self._correction.of_levels)
        if self.errors is not None:
            with self.clock.stage("errors"):
                self.errors.measure(stretch)
        if self.main.outcome.failure:
            return
        with self.clock.uncounted():
            self._selection.deliver(stretch, self.store)
        first, last = np.searchsorted(
            self._peak_levels, (stretch.levels.start, stretch.levels.stop)
        )
        for number in self._peak_levels[first:last] - stretch.levels.start:
            self.peak = max(
                self.peak, self.equation.layout.largest(stretch.values[number : number + 1])
            )
        if not self.method.is_trial:
            self.advice += advice.from_levels(self.method.problem, self.equation, stretch)

    def _march(self, steps: Steps, known: np.ndarray, stage: Stage) -> March:
        return March(self.equation.history(steps, known), stage.window)

    def _stretches(
        self, march: March, between: Callable[[], None]
    ) -> Generator[Stretch, None, None]:
        """All that is left of `march`: compressed if the method says so and the data allow it."""
        equation, method, clock, is_main = (
            self.equation,
            self.method,
            self.clock,
            march is self.main,
        )
        steps = equation.timeline.main if is_main else equation.timeline.start
        stage, timer = (method.main, clock.stage) if is_main else (method.start, untimed)
        total = method.start.levels + method.main.levels
        before = (method.start.levels if is_main else 0) - steps.unknown.start

        def announce(levels: range) -> None:
            clock.progress.begin_piece(
                (before + levels.start) / total, (before + levels.stop) / total
            )

        if stage.compressed is not None and march.history.next == steps.unknown.start:
            announce(steps.unknown)
            try:
                compressor = CompressedSolver(equation, steps, stage, march.history)
                yield march.take(steps.unknown, *compressor.solve(clock, timer))
                return
            except NotCompressible as reason:
                if stage.time_basis == "compressed":
                    self.notes.append(f"time was not compressed: {reason}")
            require_memory(
                replace(method, main=replace(method.main, compressed=None)),
                equation.comm,
                self._keeping,
            )

        def solve(levels: range, history: History) -> tuple[np.ndarray, Outcome]:
            announce(levels)
            return solver.solve(levels, history)

        with WindowSolver(equation, steps, stage, clock, timer) as solver:
            yield from march.run(solve, between)

    def _probe(self) -> None:
        """Tries the data at a few levels, so that most faults show before the long part."""
        equation, levels = self.equation, self.equation.timeline.main.levels
        numbers = np.unique(np.linspace(1, len(levels) - 1, 3).round().astype(int))
        with shared_errors(equation.comm):
            for field in filter(None, (equation.data.source, equation.data.exact)):
                for number in numbers:
                    field.sample(equation.grid.patch(levels[number : number + 1]))

    def snapshot(self) -> Snapshot:
        march = self.main or self.start
        shared, by_point = march.history.state()
        if self.errors is not None:
            shared["error_norms"] = self.errors.norms
        facts = {
            "start": asdict(self.start.outcome),
            "main": None if self.main is None else asdict(self.main.outcome),
            "window": march.window,
            "advice": self.advice,
            "peak": self.peak,
        }
        steps = self.equation.timeline.start if self.main is None else self.equation.timeline.main
        return Snapshot(float(steps.levels.times[march.history.next - 1]), facts, shared, by_point)

    def _restore(self, saved: Snapshot) -> None:
        facts, equation = saved.facts, self.equation
        self.start.outcome = Outcome(**facts["start"])
        if facts["main"] is not None:
            known = saved.by_point["whole"][:2]
            self.main = self._march(equation.timeline.main, known, self.method.main)
            self.main.outcome = Outcome(**facts["main"])
        march = self.main or self.start
        march.history.restore(saved.shared, saved.by_point)
        if march.outcome.halved_after:
            march.window = min(march.window, facts["window"])
        if self.errors is not None:
            self.errors.norms = saved.shared["error_norms"]
        self.advice, self.peak = facts["advice"], facts["peak"]
