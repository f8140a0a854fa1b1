"""The error of a solution, from how it changes when the grid does.

The errors in space and in time hardly depend on each other. So each is found from three grids that
differ in its own direction and are coarse in the other, which costs little beside the solve.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from blochtorrey.accuracy.trials import Trial, Trials
from blochtorrey.errors import NotConvergedError
from blochtorrey.model.discontinuities import has_sampled_jumps
from blochtorrey.model.problem import is_graded
from blochtorrey.model.sizes import Sizes
from blochtorrey.model.time_scales import breaks_of
from blochtorrey.runtime.clock import TIME_LIMIT
from blochtorrey.solver.solution import Record

_COARSENING = 16
_LEAST_NX, _LEAST_NT = (32, 12, 8), 8  # by dimension, and for each segment between breaks
_ALIKE = 0.15  # a coarse grid that differs by more has another solution, and so another error
_ALWAYS_CHEAP, _AFFORDABLE = 50_000, 600_000  # unknowns
_OFF_GRID = (0.79, 0.9)  # of nx
_SAFETY, _LEAST_ORDER = 1.3, 0.5


@dataclass(frozen=True)
class Contribution:
    """The error from space or from time, and the order at which it falls."""

    error: float
    order: float  # at which it falls


@dataclass(frozen=True)
class Estimate:
    """Errors at the problem's times, relative to the largest |u| there."""

    space: Contribution
    time: Contribution
    solver: float = 0.0

    @property
    def total(self) -> float:
        return self.space.error + self.time.error + self.solver


def estimate_of(record: Record, trials: Trials) -> Estimate:
    """The estimated error of a finished solve, from space, time and the solver. Collective."""
    trials.take(Trial(record.mesh.sizes), record)
    report = record.report
    # A KSP's error is spread over its window, however small u has become by the end of it.
    residual = min(report["residual"], record.rtol)
    solver = residual / max(trials.decay, 1e-300) ** (1 / report["windows"])
    found = estimate_at(record.mesh.sizes, trials, is_solved=True)
    return Estimate(found.space, found.time, min(solver, 1.0))


def estimate_at(sizes: Sizes, trials: Trials, is_solved: bool = False) -> Estimate:
    """The estimated error of a solve at `sizes`. With `is_solved`, `trials` has that solution."""
    problem, coarse = trials.problem, _coarse_sizes(sizes, trials, is_solved)
    segments = len(breaks_of(problem)) + 1

    def in_space(factor: float) -> Trial:
        return Trial(Sizes(_scaled(sizes.nx, factor), coarse.nt))

    def in_time(factor: float) -> Trial:
        return Trial(Sizes(coarse.nx, *_scaled((sizes.nt,), factor)))

    space = _contribution(trials, in_space, min(sizes.nx), _cells(sizes), best_order=2)
    per_segment = sizes.nt // segments if is_graded(problem) else sizes.nt
    time = _contribution(trials, in_time, per_segment, _cells(sizes), best_order=3 - problem.alpha)
    # A jump between points or levels makes the error erratic, and a mesh that fits it shows that.
    if problem.space_mesh != "fitted":
        fitted = Trial(in_space(1).sizes, space_mesh="fitted")
        space = Contribution(max(space.error, trials.difference(in_space(1), fitted)), space.order)
    # Grids that halve each other may round a jump to the same place. Others seldom do.
    for factor in _OFF_GRID if has_sampled_jumps(problem) else ():
        space = Contribution(
            max(space.error, trials.difference(in_space(1), in_space(factor))), space.order
        )
    if segments > 1 and not is_graded(problem):
        graded = Trial(Sizes(coarse.nx, max(sizes.nt, 48 * segments)), time_mesh="graded")
        time = Contribution(_SAFETY * trials.difference(in_time(1), graded), 1.0)
    return Estimate(space, time)


def _cells(sizes: Sizes) -> int:
    return math.prod(sizes.nx) * sizes.nt


def _scaled(counts: tuple[int, ...], factor: float) -> tuple[int, ...]:
    return tuple(max(math.ceil(count * factor), 2) for count in counts)


def _coarse_sizes(sizes: Sizes, trials: Trials, is_solved: bool) -> Sizes:
    """The smallest nx and nt whose solution still resembles that at `sizes`."""
    least_nx = _LEAST_NX[len(sizes.nx) - 1]
    nx = tuple(min(max(n // _COARSENING, least_nx), n) for n in sizes.nx)
    segments = len(breaks_of(trials.problem)) + 1
    nt = min(max(sizes.nt // _COARSENING, _LEAST_NT * segments), sizes.nt)

    def differs(one: Sizes, other: Sizes) -> bool:
        try:
            return one != other and trials.difference(Trial(one), Trial(other)) > _ALIKE
        except NotConvergedError as error:  # a reaction may be too quick for the coarse grid
            if error.reason == TIME_LIMIT:
                raise
            return True

    while True:
        if differs(Sizes(nx, nt), Sizes(nx, sizes.nt)):
            nt = min(2 * nt, sizes.nt)
        elif (
            differs(Sizes(nx, sizes.nt), sizes)
            if is_solved
            else differs(Sizes(nx, nt), Sizes(sizes.nx, nt))
        ):
            nx = tuple(min(2 * n, most) for n, most in zip(nx, sizes.nx, strict=True))
        else:
            return Sizes(nx, nt)


def _contribution(
    trials: Trials, grid: Callable[[float], Trial], count: int, cells: int, best_order: float
) -> Contribution:
    """The error on `grid(1)` in the direction that `grid` refines, from three grids' differences.

    `grid(1)` has `count` steps in that direction, and the whole solve has `cells` points times
    levels.
    """
    if count < 8:
        finest = 4
    elif count < 16 or _cells(grid(2).sizes) < max(cells / 16, _ALWAYS_CHEAP):
        finest = 2
    else:
        finest = 1
    # A coarser grid may miss a small part of a region, and then says nothing of the error.
    if finest == 1 and trials.problem.region is not None and _cells(grid(2).sizes) < _AFFORDABLE:
        finest = 2 if trials.difference(grid(1), grid(0.5)) > _ALIKE else 1
    fine, middle, coarse = (grid(finest / 2**i) for i in range(3))
    last, before = trials.difference(fine, middle), trials.difference(middle, coarse)
    if not last:
        return Contribution(0.0, best_order)
    order = min(max(math.log2(before / last) if before else 0, _LEAST_ORDER), best_order)
    # A difference that fell faster than it can has done so partly by luck.
    last = min(max(last, before / 2**best_order), 3 * last)
    on_finest = last / (2**order - 1)
    return Contribution(
        _SAFETY * (on_finest + last * (finest >= 2) + before * (finest == 4)), order
    )
