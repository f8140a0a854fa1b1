"""One run from start to end: the march to level 1, the main march, and their checkpoints."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import asdict, replace

import numpy as np

from blochtorrey.discrete.compartments.equation import equation_of
from blochtorrey.discrete.grid import SetUps
from blochtorrey.discrete.low_rank_data import NotLowRank
from blochtorrey.errors import NotConvergedError
from blochtorrey.numerics.history import History
from blochtorrey.runtime.clock import Clock
from blochtorrey.runtime.petsc import Comm, shared_errors
from blochtorrey.runtime.process import MEGABYTE, release_freed_memory
from blochtorrey.solver.checkpoints.file import Checkpoint
from blochtorrey.solver.checkpoints.schedule import Checkpoints
from blochtorrey.solver.diagnostics import Adviser, Diagnostics
from blochtorrey.solver.low_rank.compression import CompressedSolver
from blochtorrey.solver.low_rank.reduction import ReducedSolver
from blochtorrey.solver.march import March, SolvedWindow
from blochtorrey.solver.outcome import Outcome
from blochtorrey.solver.plan.memory import level_solver_bytes
from blochtorrey.solver.plan.method import Method
from blochtorrey.solver.plan.reduction import Reduction
from blochtorrey.solver.plan.stage import Stage
from blochtorrey.solver.sampled_medium import refined, require_memory
from blochtorrey.solver.snapshots import Snapshots
from blochtorrey.solver.windows import Timer, WindowSolver, first_level, untimed


class Run:
    """The solve that `method` describes. Making it sets it up, and every method is collective."""

    def __init__(
        self,
        method: Method,
        comm: Comm,
        clock: Clock,
        snapshots: Snapshots,
        adviser: Adviser | None,
        set_ups: SetUps | None,
    ) -> None:
        self._adviser = adviser
        self.method, self._comm, self._clock, self._snapshots = method, comm, clock, snapshots
        self.equation = equation = equation_of(
            method.problem, method.mesh, comm, method.noise, set_ups
        )
        if not method.is_trial:
            equation.grid.require_points()
        was_reduced = method.reduction is not None
        self.method = method = refined(method, equation)
        if level_solver_bytes(method.main) or was_reduced:  # the first estimate may be off
            require_memory(method, comm, snapshots)
        self.diagnostics = Diagnostics(method, equation, clock, snapshots, adviser)
        self._checkpoints = Checkpoints(method, equation, self.diagnostics.store)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._initial = equation.initial()
        history = equation.history(equation.timeline.start, self._initial)
        self.start = March(history, method.start.window)
        self.main: March | None = None
        self._probe()

    def solve(self) -> None:
        """Raises NotConvergedError unless all levels are solved."""
        with self._clock.uncounted():
            if (saved := self._checkpoints.load()) is not None:
                self._restore(saved)
        try:
            reduction = self.method.reduction
            if reduction and reduction.is_asked and (saved or self.method.checkpoint):
                self.notes.append("space was not reduced: a checkpoint needs the points")
                require_memory(replace(self.method, reduction=None), self._comm, self._snapshots)
                reduction = None
            if not (reduction and self._solves_reduced(reduction)):
                self._solve_main(self.main or self._solve_first_level())
        except NotConvergedError as failure:
            if self._clock.is_expired() and not (self.main or self.start).outcome.failure:
                raise self._checkpoints.at_stop(failure, self._checkpoint) from None
            raise
        if self._adviser is not None:
            self.warnings = self._adviser.warnings(self.method.problem, self.equation)

    def _solves_reduced(self, plan: Reduction) -> bool:
        """Solves all levels through a few functions of space, or returns False."""
        equation, clock = self.equation, self._clock
        try:
            with clock.stage("solve"):
                values, outcome = ReducedSolver(
                    equation, self._initial, plan, clock, self._require_memory
                ).solve(self.diagnostics.levels_needed())
        except NotLowRank as reason:
            if plan.is_asked:
                self.notes.append(f"space was not reduced: {reason}")
            require_memory(replace(self.method, reduction=None), self._comm, self._snapshots)
            return False
        finally:
            equation.release()
        main, later = self._after_first_level(values[:1]), equation.timeline.main.unknown
        self.diagnostics.observe(
            main.take(later, replace(values, functions=values.functions[1:]), outcome)
        )
        return True

    def _solve_first_level(self) -> March:
        with self._clock.stage("start"):
            first = first_level(self.start, self._windows(self.start))
        return self._after_first_level(first)

    def _after_first_level(self, first: np.ndarray) -> March:
        known = np.concatenate([self._initial, first])
        main = self._begin_main(known)
        self.diagnostics.observe(SolvedWindow(range(2), known, main.history))
        if first.nbytes * main.window > 32 * MEGABYTE:
            release_freed_memory()
        return main

    def _begin_main(self, known: np.ndarray) -> March:
        history = self.equation.history(self.equation.timeline.main, known)
        self.main = March(history, self.method.main.window)
        return self.main

    def _solve_main(self, main: March) -> None:
        with closing(self._windows(main)) as windows:
            for solved in windows:
                self.diagnostics.observe(solved, is_solved=not main.outcome.failure)
                del solved  # or it would add to the next window's peak
        if main.outcome.failure:
            raise NotConvergedError(main.outcome.failure, main.outcome.reason)

    def _windows(self, march: March) -> Generator[SolvedWindow, None, None]:
        """All that is left of `march`: compressed if the method says so and the data allow it."""
        equation, clock, history = self.equation, self._clock, march.history
        timer: Timer
        if march is self.main:
            steps, stage, timer = equation.timeline.main, self.method.main, clock.stage
        else:
            steps, stage, timer = equation.timeline.start, self.method.start, untimed

        if stage.compressed is not None and history.next == steps.unknown.start:
            self._announce(march, steps.unknown)
            try:
                compressor = CompressedSolver(equation, steps, stage, history, self._require_memory)
                yield march.take(steps.unknown, *compressor.solve(clock, timer))
                return
            except NotLowRank as reason:
                if stage.time_basis == "compressed":
                    self.notes.append(f"time was not compressed: {reason}")
            finally:
                equation.release()
            if march is self.main:
                self._require_memory(replace(stage, compressed=None))

        def solve(levels: range, history: History) -> tuple[np.ndarray, Outcome]:
            self._announce(march, levels)
            return solver.solve(levels, history)

        with WindowSolver(equation, steps, stage, clock, timer) as solver:
            yield from march.run(solve, self._between_windows)

    def _require_memory(self, stage: Stage) -> None:
        """Checks the memory again, for a `stage` that has turned out otherwise than planned."""
        method = replace(self.method, start=stage, main=stage, reduction=None)
        require_memory(method, self._comm, self._snapshots)

    def _announce(self, march: March, levels: range) -> None:
        start, main = self.method.start.levels, self.method.main.levels
        done = levels.start - march.history.levels.start + (start if march is self.main else 0)
        self._clock.progress.begin_piece(
            done / (start + main), (done + len(levels)) / (start + main)
        )

    def _between_windows(self) -> None:
        with self._clock.uncounted():
            self._checkpoints.offer(self._checkpoint)
        self._clock.check()

    def _probe(self) -> None:
        """Tries the data at a few levels, so that most faults show before the long part."""
        equation, levels = self.equation, self.equation.timeline.main.sampled
        level = np.zeros_like(self._initial)
        with shared_errors(self._comm):
            for number in np.unique(np.linspace(1, len(levels) - 1, 3).round().astype(int)):
                equation.add_source(levels[number : number + 1], level)
                if equation.data.exact is not None:
                    equation.result_grid.sample(equation.data.exact, levels[number : number + 1])

    def _checkpoint(self) -> Checkpoint:
        march, diagnostics, timeline = (
            self.main or self.start,
            self.diagnostics,
            self.equation.timeline,
        )
        shared, by_point = march.history.state()
        if diagnostics.errors is not None:
            shared["error_norms"] = diagnostics.errors.norms
        shared["integrals"] = diagnostics.integrals.squeeze()
        if diagnostics.series.by_level.size:
            shared |= {"series": diagnostics.series.by_level, "probes": diagnostics.series.places}
        facts = {
            "start": asdict(self.start.outcome),
            "main": None if self.main is None else asdict(self.main.outcome),
            "window": march.window,
            "advice": diagnostics.advice,
            "peak": diagnostics.peak,
        }
        steps = timeline.start if self.main is None else timeline.main
        return Checkpoint(
            float(steps.levels.times[march.history.next - 1]), facts, shared, by_point
        )

    def _restore(self, saved: Checkpoint) -> None:
        facts, diagnostics = saved.facts, self.diagnostics
        self.start.outcome = Outcome(**facts["start"])
        if facts["main"] is not None:
            self._begin_main(saved.by_point["whole"][:2]).outcome = Outcome(**facts["main"])
        march = self.main or self.start
        march.history.restore(saved.shared, saved.by_point)
        if march.outcome.halved_after:
            march.window = min(march.window, facts["window"])
        if diagnostics.errors is not None:
            diagnostics.errors.norms = saved.shared["error_norms"]
        if "integrals" in saved.shared:
            diagnostics.integrals = saved.shared["integrals"].reshape(diagnostics.integrals.shape)
        series, earlier = diagnostics.series, saved.shared.get("series")
        if earlier is not None and np.array_equal(saved.shared["probes"], series.places):
            shared_columns = min(earlier.shape[1], series.by_level.shape[1])
            series.by_level[:, :shared_columns] = earlier[:, :shared_columns]
        diagnostics.advice, diagnostics.peak = facts["advice"], facts["peak"]
