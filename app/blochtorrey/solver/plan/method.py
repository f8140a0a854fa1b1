"""The one decision: from a problem, its sizes and the options to a frozen `Method`.

Nothing here allocates, communicates or solves. Everything else obeys the result, and -dry_run
prints it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from blochtorrey.discrete.diffusivity import Contrast
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.errors import InputError, TooLargeError
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime.options import Options
from blochtorrey.shells.choices import Bilateral
from blochtorrey.solver.plan.compression import expected_functions
from blochtorrey.solver.plan.factorization import Factorization
from blochtorrey.solver.plan.krylov import choose_krylov
from blochtorrey.solver.plan.memory import MemoryEstimate
from blochtorrey.solver.plan.petsc_options import check_petsc_options, solver_options
from blochtorrey.solver.plan.stage import BILATERAL, Stage

DEFAULT_RTOL = 1e-9
DIRECT_START_RTOL = 1e-13
_TIME_BASES = ("levels", "compressed", "auto")
_MATRIX_FREE = ("python", "none", "jacobi")
# An automatic window has about this many unknowns per rank, which keeps its vectors near the
# cache, and enough levels that its set-up and its history cost little beside its solve.
_AUTO_UNKNOWNS, _AUTO_LEAST_LEVELS = 2**19, 16
# A matrix that changes in time is nearer to its preconditioner over a short window.
_SHORT_UNKNOWNS, _SHORT_LEAST_LEVELS, _SHORT_MOST_LEVELS = 2**16, 4, 256


@dataclass(frozen=True)
class Method:
    problem: Problem
    mesh: Mesh
    ranks: int
    start: Stage  # the L1 steps to level 1
    main: Stage
    time_limit: float | None
    checkpoint: Path | None
    restart: Path | None
    options: Mapping[str, str]  # the user's, as far as they choose the solver
    is_trial: bool = False  # a solve on the side, which needs no advice and has its own log stage


@dataclass(frozen=True)
class Defaults:
    solver: str = "all_at_once"
    window: int | str | None = None
    rtol: float = DEFAULT_RTOL
    basis: str = "sine"
    time_basis: str = "levels"
    bases: tuple[str, ...] = ()  # to share the main stage's set-up


def choose_method(
    problem: Problem, sizes: Sizes, options: Options, ranks: int, memory: float = math.inf
) -> Method:
    """`memory` is the bytes per rank that `-window auto` must keep within."""
    mesh = Mesh(problem, sizes)
    if mesh.unknowns > 10**30:
        raise TooLargeError(f"{sizes} is too large for any memory")
    checkpoint, restart = (_path(options, name) for name in ("checkpoint", "restart"))
    # With one window there would be nothing to save until the end.
    window = "auto" if checkpoint or restart or _is_quicker_in_windows(problem, options) else None
    choice = Choice(problem, mesh, ranks, memory)
    main = choice.stage(options, sizes.nt - 1, Defaults(window=window))
    if main.needs_uniform_levels and not mesh.timeline.is_uniform:
        raise InputError(
            "-toeplitz_products fft and -pc_bilateral_time_solve bini (as in paper.opts) "
            "need time_mesh to be uniform"
        )
    start_options = Options(options.prefix + "start_")
    defaults = _start_defaults(main, start_options, not data_of(problem).is_homogeneous)
    start = choice.stage(start_options, mesh.timeline.start_count, defaults, is_start=True)
    limit, given = time_limit(options), solver_options(options)
    return Method(problem, mesh, ranks, start, main, limit, checkpoint, restart, given)


def start_alone(problem: Problem, mesh: Mesh, options: Options, ranks: int) -> Stage:
    """The first level's stage where the main system is left to the user's own solver."""
    defaults = Defaults(rtol=DIRECT_START_RTOL)
    choice = Choice(problem, mesh, ranks, math.inf)
    return choice.stage(options, mesh.timeline.start_count, defaults, is_start=True)


def time_limit(options: Options) -> float | None:
    limit = options.number("time_limit")
    if limit is not None and limit <= 0:
        raise InputError(f"{options.label('time_limit')} must be positive, not {limit:g}")
    return limit


def _is_quicker_in_windows(problem: Problem, options: Options) -> bool:
    """Only where the quickest configuration is asked for, as in fastest.opts."""
    is_asked = all(options.raw(o).lower() == "auto" for o in ("pc_bilateral_basis", "time_basis"))
    return is_asked and _changes_in_time(problem)


def _changes_in_time(problem: Problem) -> bool:
    data = data_of(problem)
    return data.reaction is not None or data.kappa_varies_in_time


def _path(options: Options, name: str) -> Path | None:
    return Path(options.text(name)) if options.has(name) else None


def _start_defaults(main: Stage, options: Options, is_uneven: bool) -> Defaults:
    """What the first level's solve takes from the main system's."""
    if options.raw("solver").lower() == "fast_l1":
        return Defaults()
    if main.is_direct and is_uneven and not options.given():
        return Defaults(solver="stepping")  # no iteration is sure to cope with every κ
    # Its error is in every later level, so it is solved more tightly than they are.
    rtol = DIRECT_START_RTOL if main.is_direct else min(max(main.rtol / 100, 1e-14), 1e-11)
    basis = "sine" if main.bilateral is None else main.bilateral.basis
    is_windowed = main.windows > 1 and (main.solver == "all_at_once" or "window" in main.given)
    window = main.window if is_windowed else None
    time_basis = "levels" if main.compressed is None else "auto"
    bases = (main.compressed or main).bases
    return Defaults(window=window, rtol=rtol, basis=basis, time_basis=time_basis, bases=bases)


@dataclass(frozen=True)
class Choice:
    problem: Problem
    mesh: Mesh
    ranks: int
    memory: float

    def stage(
        self, options: Options, levels: int, defaults: Defaults, is_start: bool = False
    ) -> Stage:
        solvers = ("all_at_once", "stepping", *(("fast_l1",) if is_start else ()))
        solver = options.choice("solver", solvers, defaults.solver)
        steps_by_lu = solver == "stepping" and not options.has("pc_python_type")
        pc_type = options.text("pc_type", "lu" if steps_by_lu else "python")
        python_type = options.text("pc_python_type", BILATERAL) if pc_type == "python" else ""
        bilateral = Bilateral.read(options, defaults.basis) if python_type == BILATERAL else None
        rtol = options.number("ksp_rtol", defaults.rtol)
        if not 0 <= rtol < 1:
            raise InputError(f"{options.label('ksp_rtol')} must be >= 0 and < 1, not {rtol:g}")
        check_petsc_options(options)
        window = _asked_window(options, solver, defaults.window)
        factorization = None
        if pc_type not in _MATRIX_FREE:
            is_level = solver != "all_at_once" or window == 1
            factorization = Factorization.choose(options, pc_type, is_level, self.mesh, self.ranks)
        data = data_of(self.problem)
        stage = Stage(
            prefix=options.prefix,
            solver=solver,
            levels=levels,
            window=min(window, levels) if isinstance(window, int) else levels,
            use_fft=options.choice("toeplitz_products", ("auto", "fft")) == "fft",
            pc_type=pc_type,
            python_type=python_type,
            bilateral=bilateral,
            bases=self._bases(bilateral, defaults),
            factorization=factorization,
            rtol=rtol,
            given=options.given(),
            krylov={},
            time_basis=options.choice("time_basis", _TIME_BASES, defaults.time_basis),
            expected_contrast=Contrast.NONE if data.is_homogeneous else Contrast.MODERATE,
        )
        stage = self._with_krylov(stage, options)
        if window == "auto":
            stage = replace(stage, window=self._auto_window(stage))
        if not (functions := expected_functions(stage, self.problem, self.mesh)):
            return stage
        bases = self._bases(bilateral, defaults, functions)
        small = self._with_krylov(
            replace(stage, levels=functions, window=functions, bases=bases), options
        )
        if window is None:  # should compression fail, the levels must still fit
            estimate = MemoryEstimate(self.problem, self.mesh, self.ranks)
            stage = replace(
                stage, window=estimate.largest_window([stage], 0.8 * self.memory, levels) or 1
            )
        return replace(stage, compressed=small)

    def _bases(
        self, bilateral: Bilateral | None, defaults: Defaults, levels: int | None = None
    ) -> tuple[str, ...]:
        if bilateral is None:
            return ()
        is_shared = defaults.bases and bilateral.basis == defaults.basis
        return defaults.bases if is_shared else bilateral.bases(self.mesh, self.ranks, levels)

    def _with_krylov(self, stage: Stage, options: Options) -> Stage:
        has_reaction = data_of(self.problem).reaction is not None
        krylov = {c: choose_krylov(stage, options, self.mesh, has_reaction, c) for c in Contrast}
        return replace(stage, krylov=krylov)

    def _auto_window(self, stage: Stage) -> int:
        estimate = MemoryEstimate(self.problem, self.mesh, self.ranks)
        if stage.factorization is not None:
            return 1  # factors grow faster than the window does
        quick = max(_AUTO_UNKNOWNS // estimate.points_per_rank // 8 * 8, _AUTO_LEAST_LEVELS)
        if _changes_in_time(self.problem):
            in_cache = _SHORT_UNKNOWNS // estimate.points_per_rank // 8 * 8
            quick = min(max(in_cache, _SHORT_LEAST_LEVELS), _SHORT_MOST_LEVELS)
        return estimate.largest_window([stage], 0.8 * self.memory, min(quick, stage.levels)) or 1


def _asked_window(options: Options, solver: str, default: int | str | None) -> int | str | None:
    text = options.text("window")
    if text is not None and text.lower() != "auto" and not (text.isdecimal() and int(text) > 0):
        raise InputError(f"{options.label('window')} must be an integer >= 1 or auto, not '{text}'")
    asked = default if text is None else int(text) if text.isdecimal() else "auto"
    if solver == "all_at_once":
        return asked
    if text is not None and asked not in (1, "auto"):
        raise InputError(
            f"{options.label('solver')} {solver} takes one level at a time; "
            f"drop it or {options.label('window')}"
        )
    return 1
