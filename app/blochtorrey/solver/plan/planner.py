"""The planner: from the options to a `Stage`, for `solve` and `signal` alike."""

import math
from dataclasses import dataclass, replace

from blochtorrey.discrete.medium import Medium
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.space_operator import expected_medium
from blochtorrey.errors import InputError
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.runtime.options import Options, relative_tolerance
from blochtorrey.shells.options import Bilateral
from blochtorrey.solver.plan.factorization import Factorization
from blochtorrey.solver.plan.memory import MemoryEstimate
from blochtorrey.solver.plan.petsc_options import (
    USUAL_FOR_LEVELS,
    check_petsc_options,
    is_tuned,
    needed_options,
)
from blochtorrey.solver.plan.reduction import SPACE_BASES, Reduction, expected_space_functions
from blochtorrey.solver.plan.settings import BILATERAL
from blochtorrey.solver.plan.stage import Stage

DEFAULT_RTOL = 1e-9
_TIME_BASES = ("levels", "compressed", "auto")
_MATRIX_FREE = ("python", "none", "jacobi")
# An automatic window has about this many unknowns per rank, which keeps its vectors near the
# cache, and enough levels that its set-up and its history cost little beside its solve.
_AUTO_UNKNOWNS, _AUTO_LEAST_LEVELS = 2**19, 16
# A matrix that changes in time is nearer to its preconditioner over a short window.
_SHORT_UNKNOWNS, _SHORT_LEAST_LEVELS, _SHORT_MOST_LEVELS = 2**16, 4, 256
_LEAST_UNKNOWNS = 40_000  # below which finding the basis takes longer than the levels do
_FEW_POINTS, _MANY_LEVELS = 200, 4096  # likewise, as the basis costs as much as 200 points do


@dataclass(frozen=True)
class Defaults:
    """What a stage takes where its options are silent."""

    solver: str = "all_at_once"
    window: int | str | None = None  # None is all the levels
    rtol: float = DEFAULT_RTOL
    basis: str = "sine"
    time_basis: str = "levels"
    bases: tuple[str, ...] = ()  # of another stage, to share its set-up


def changes_in_time(problem: Problem) -> bool:
    """Whether the matrix that the KSP sees differs from level to level."""
    data = data_of(problem)
    return bool(data.reactions or data.varying_in_time)


class Planner:
    """Plans stages for `problem` on so many `ranks`, each of which has `memory` bytes to spare.

    It neither allocates nor communicates. `medium` is what it expects of the space operator.
    """

    def __init__(self, problem: Problem, mesh: Mesh, ranks: int, memory: float = math.inf) -> None:
        self._problem, self._mesh, self._ranks, self._memory = problem, mesh, ranks, memory
        self.medium: Medium = expected_medium(data_of(problem), mesh, ranks)

    def stage(
        self, options: Options, levels: int, defaults: Defaults, is_start: bool = False
    ) -> Stage:
        """For a march through so many `levels`. Only the one to level 1 `is_start`."""
        solvers = ("all_at_once", "stepping", *(("fast_l1",) if is_start else ()))
        solver = options.choice("solver", solvers, defaults.solver)
        window = _asked_window(options, solver, defaults.window)
        stage = self._as_asked(options, solver, levels, window, defaults)
        if window == "auto":
            stage = replace(stage, window=self._auto_window(stage))
        if not (functions := expected_functions(stage, self._problem)):
            return stage
        bases = self._bases(stage.bilateral, defaults, functions)
        compressed = replace(
            stage, levels=functions, window=functions, bases=bases, is_compressed=True
        )
        if window is None:  # should compression fail, the levels must still fit
            stage = self.in_windows_that_fit(stage)
        return replace(stage, compressed=compressed)

    def reduction(self, options: Options, main: Stage) -> Reduction | None:
        """What -space_basis makes of a run with that `main` stage; None if it keeps the points."""
        basis = options.choice("space_basis", SPACE_BASES, "points")
        if basis == "points" and not options.has("space_basis"):
            return None
        rtol = options.number("space_basis_rtol", min(max(1000 * main.rtol, 1e-11), 1e-3))
        if not 0 < rtol < 1:
            raise InputError(
                f"{options.label('space_basis_rtol')} must be > 0 and < 1, not {rtol:g}"
            )
        obstacle = _obstacle(main, self._problem)
        if obstacle and basis == "reduced":
            raise InputError(f"{main.label('space_basis')} reduced {obstacle}; use auto or points")
        if obstacle or basis == "points" or (basis == "auto" and _chooses_levels(options)):
            return None
        count = expected_space_functions(self._problem, self._mesh)
        bases = self._bases(main.bilateral, Defaults(), count)
        stage = replace(main, levels=1, window=1, bases=bases, is_compressed=True, compressed=None)
        reduction = Reduction(replace(stage, space_functions=count), rtol, basis == "reduced")
        return reduction if reduction.may_pay(main) else None

    def in_windows_that_fit(self, stage: Stage) -> Stage:
        """`stage` with as many of its levels at a time as the memory holds."""
        levels = replace(stage, compressed=None)
        return replace(stage, window=self._window_that_fits(levels, stage.window))

    def _as_asked(
        self,
        options: Options,
        solver: str,
        levels: int,
        window: int | str | None,
        defaults: Defaults,
    ) -> Stage:
        steps_by_lu = solver == "stepping" and not options.has("pc_python_type")
        pc_type = options.text("pc_type", "lu" if steps_by_lu else "python")
        python_type = options.text("pc_python_type", BILATERAL) if pc_type == "python" else ""
        bilateral = Bilateral.read(options, defaults.basis) if python_type == BILATERAL else None
        rtol = relative_tolerance(options, defaults.rtol)
        check_petsc_options(options)
        check_petsc_options(Options(options.prefix + "level_"), USUAL_FOR_LEVELS)
        factorization, has_reaction = None, bool(data_of(self._problem).reactions)
        if pc_type not in _MATRIX_FREE:
            factorization = Factorization.choose(
                options, pc_type, window == 1, self._mesh, self._ranks
            )
        return Stage(
            mesh=self._mesh,
            has_reaction=has_reaction,
            prefix=options.prefix,
            given=options.given(),
            solver=solver,
            time_basis=options.choice("time_basis", _TIME_BASES, defaults.time_basis),
            use_fft=options.choice("toeplitz_products", ("auto", "fft")) == "fft",
            rtol=rtol,
            pc_type=pc_type,
            python_type=python_type,
            bilateral=bilateral,
            bases=self._bases(bilateral, defaults),
            factorization=factorization,
            petsc_options=needed_options(options, has_reaction, factorization is not None),
            is_tuned=is_tuned(options),
            levels=levels,
            window=min(window, levels) if isinstance(window, int) else levels,
            medium=self.medium,
            level_solvers=() if bilateral is None else bilateral.level_solvers,
        )

    def _bases(
        self, bilateral: Bilateral | None, defaults: Defaults, levels: int | None = None
    ) -> tuple[str, ...]:
        if bilateral is None:
            return ()
        is_shared = defaults.bases and bilateral.basis == defaults.basis
        return defaults.bases if is_shared else bilateral.bases(self._mesh, self._ranks, levels)

    def _auto_window(self, stage: Stage) -> int:
        if stage.factorization is not None:
            return 1  # factors grow faster than the window does
        points = MemoryEstimate(self._problem, self._mesh, self._ranks).points_per_rank
        quick = max(_AUTO_UNKNOWNS // points // 8 * 8, _AUTO_LEAST_LEVELS)
        if changes_in_time(self._problem):
            in_cache = _SHORT_UNKNOWNS // points // 8 * 8
            quick = min(max(in_cache, _SHORT_LEAST_LEVELS), _SHORT_MOST_LEVELS)
        return self._window_that_fits(stage, min(quick, stage.levels))

    def _window_that_fits(self, stage: Stage, most: int) -> int:
        estimate = MemoryEstimate(self._problem, self._mesh, self._ranks)
        return estimate.largest_window([stage], 0.8 * self._memory, most) or 1


def _chooses_levels(options: Options) -> bool:
    """Whether the user says how the levels are to be solved, or to be saved on the way."""
    is_chosen = any(
        options.raw(name).lower() not in ("", "auto") for name in ("window", "time_basis")
    )
    return is_chosen or options.has("checkpoint") or options.has("restart")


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


def expected_functions(stage: Stage, problem: Problem) -> int:
    """About how many functions of time `stage` will take; 0 if it keeps its levels."""
    if stage.time_basis == "levels":
        return 0
    obstacle = _obstacle(stage, problem)
    if obstacle and stage.time_basis == "compressed":
        raise InputError(f"{stage.label('time_basis')} compressed {obstacle}; use auto or levels")
    mesh, timeline = stage.mesh, stage.mesh.timeline
    usual = math.ceil(12 + 22 * problem.alpha if timeline.is_uniform else 30 + 16 * problem.alpha)
    is_large = math.prod(mesh.points) * stage.levels >= _LEAST_UNKNOWNS
    is_narrow = math.prod(mesh.points) < _FEW_POINTS and stage.levels > _MANY_LEVELS
    is_quicker = (
        is_large and stage.levels >= 1.5 * usual and not (is_narrow and timeline.is_uniform)
    )
    if obstacle or not (is_quicker or stage.time_basis == "compressed"):
        return 0
    return min(usual, stage.levels)


def _obstacle(stage: Stage, problem: Problem) -> str:
    """Why neither time can be compressed nor space reduced, or nothing if they can."""
    data = data_of(problem)
    if data.varying_in_time:
        return f"needs a {data.varying_in_time} that is constant in time"
    if data.boundary.reactions:
        return "needs fluxes that are linear in u"
    if any(each.formula is not None and not each.is_affine for each in data.reactions):
        return "needs a reaction that is linear in u, with a slope that is constant in time"
    if stage.solver != "all_at_once":
        return f"can't go with {stage.label('solver')} {stage.solver}"
    if stage.needs_uniform_levels:
        return "can't go with the FFT forms of the time matrix"
    return ""
