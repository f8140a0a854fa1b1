"""The error of a solution, from how it changes when the grid does.

In each direction, space and time, the grid next to the solution's own gives the size of the error,
and three grids in a row give its order. Grids can also agree because all of them miss a thin layer.
The solution then looks as rough on the finest as on the coarsest, and that counts as its error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from blochtorrey.accuracy.trials import Trial, Trials
from blochtorrey.checks import AXIS_NAMES
from blochtorrey.errors import NotConvergedError
from blochtorrey.model.discontinuities import has_sampled_jumps
from blochtorrey.model.problem import data_of, is_graded
from blochtorrey.model.sizes import Sizes
from blochtorrey.model.time_scales import breaks_of
from blochtorrey.runtime.clock import STOPS
from blochtorrey.solver.solution import Record

_ALIKE = 0.15  # a coarse grid that differs by more has another solution, and so another error
_ALWAYS_CHEAP, _AFFORDABLE = 50_000, 600_000  # unknowns
_OFF_GRID = (0.79, 0.9)  # of nx
_SAFETY, _LEAST_ORDER, _MOST_GROWTH = 1.3, 0.5, 10
_ORDER_AT_WALL = 1.5  # each grid meets a wall differently, so a higher one may be luck
_LEAST_FALL = 1.5  # of roughness over two halvings. At a kink or a cusp it is 2 or more.
_MINOR = 0.2  # of the error, below which a jump is not its cause
_NEAR_ORDER = 0.3  # to the scheme's own, for an order to count as that
_ROUND_OFF = 1e-14  # somewhat more than a solve leaves
_FILLS = math.log(1e8)  # growth times, in which what a solver leaves can grow to the size of u
_ASYMPTOTIC = 0.03  # an error from which on the order that the grids show means little


@dataclass(frozen=True)
class Contribution:
    """The error from space or from time, and the order at which it falls if that `is_shown`."""

    error: float
    order: float
    is_shown: bool = True

    @classmethod
    def of(cls, error: float, order: float) -> "Contribution":
        """For an `order` that holds once the `error` is small."""
        return cls(error, order, error < _ASYMPTOTIC)


@dataclass(frozen=True)
class Jump:
    """Where u jumps by about `size` from point to point on every grid, along some `axes`.

    If those steps are longer than diffusion reaches, it `is_layer`, which a finer grid resolves.
    Otherwise u itself has a jump or is infinite there.
    """

    size: float
    axes: tuple[int, ...]
    place: tuple[float, ...]
    is_layer: bool

    @property
    def where(self) -> str:
        return ", ".join(
            f"{name} = {at:.3g}" for name, at in zip(AXIS_NAMES, self.place, strict=False)
        )


@dataclass(frozen=True)
class Estimate:
    """Errors at the problem's times, in its norm and relative to u."""

    space: Contribution
    time: Contribution
    solver: float = 0.0  # what its tolerance leaves, and the `noise`
    noise: float = 0.0  # what the problem makes of round-off
    jump: Jump | None = None  # if it accounts for much of the error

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
    estimate = estimate_at(record.mesh.sizes, trials)
    return replace(estimate, solver=min(solver + estimate.noise, 1.0))


def estimate_at(sizes: Sizes, trials: Trials) -> Estimate:
    """The estimated error of a solve at `sizes`, which `trials` makes unless it has it."""
    problem, segments = trials.problem, len(breaks_of(trials.problem)) + 1
    per_segment = sizes.nt // segments if is_graded(problem) else sizes.nt

    def grid(in_space: float, in_time: float) -> Trial:
        return Trial(Sizes(_scaled(sizes.nx, in_space), *_scaled((sizes.nt,), in_time)))

    finest_nx = _finest(trials, lambda factor: grid(factor, 1), min(sizes.nx))
    finest_nt = _finest(trials, lambda factor: grid(1, factor), per_segment)
    # Each order is found on the grids that are next to the solution's in the other direction.
    few_points, few_levels = (0.5 if finest == 1 else 1 for finest in (finest_nx, finest_nt))
    # A jump between points makes the error erratic. Grids that halve each other may round it
    # to the same place, which others seldom do.
    own = grid(1, few_levels)
    others = [grid(factor, few_levels) for factor in _OFF_GRID if has_sampled_jumps(problem)]
    scatter = max((trials.difference(own, other) for other in others), default=0.0)
    trusted = math.inf if data_of(problem).partition is None else _ORDER_AT_WALL
    space = _contribution(trials, grid, finest_nx, few_levels, 2, trusted, scatter)
    time = _contribution(trials, lambda t, x: grid(x, t), finest_nt, few_points, 3 - problem.alpha)

    if (between := trials.between_points(grid(1, 1))) > space.error:
        space = Contribution.of(space.error + between, 2)
    # A mesh that fits the faces and the breaks shows what one that doesn't is missing.
    if problem.space_mesh != "fitted":
        difference = trials.difference(own, replace(own, space_mesh="fitted"))
        space = replace(space, error=max(space.error, difference))
    if segments > 1 and not is_graded(problem):
        fitting = Sizes(grid(few_points, 1).sizes.nx, max(sizes.nt, 48 * segments))
        difference = trials.difference(grid(few_points, 1), Trial(fitting, time_mesh="graded"))
        time = Contribution(_SAFETY * difference, 1.0)

    fine, coarse = (grid(finest_nx / factor, few_levels) for factor in (1, 4))
    jump = _jump(trials, grid(1, 1), fine, coarse)
    if jump is not None and jump.size <= space.error * (1 if jump.is_layer else _MINOR):
        jump = None
    if jump is not None and jump.is_layer:
        space = Contribution(jump.size, space.order, is_shown=False)
    noise = _noise(trials, grid(few_points, few_levels))
    return Estimate(space, time, noise, noise, jump)


def _noise(trials: Trials, trial: Trial) -> float:
    """How far `trial` moves if round-off of either sign is added to its initial state.

    Noise that stays small differs from grid to grid, and so shows. But noise that has grown to
    fill the domain gives every grid the same wrong answer.
    """
    if trials.times[-1] < _FILLS * trials.growth.growth_time or trials.is_noise_local:
        return 0.0
    try:
        return max(trials.difference(trial, replace(trial, noise=s * _ROUND_OFF)) for s in (1, -1))
    except NotConvergedError as error:
        if error.reason in STOPS:
            raise
        return 1.0


def _scaled(counts: tuple[int, ...], factor: float) -> tuple[int, ...]:
    return tuple(max(math.ceil(count * factor), 2) for count in counts)


def _finest(trials: Trials, grid: Callable[[float], Trial], count: int) -> int:
    """The finest of three grids in a row, as a multiple of the `count` steps of `grid(1)`."""
    cells = math.prod(grid(2).sizes.nx) * grid(2).sizes.nt
    # A search would rather go on to finer grids than spend much on judging a coarse one.
    is_cheap = cells < _ALWAYS_CHEAP / (1 if trials.problem.tolerance is None else 10)
    if count < 16 or is_cheap:
        return 4 if count < 8 else 2
    # A coarser grid may miss a small part of a region, and then says nothing of the error.
    may_miss = data_of(trials.problem).partition is not None and cells < _AFFORDABLE
    return 2 if may_miss and trials.difference(grid(1), grid(0.5)) > _ALIKE else 1


def _contribution(
    trials: Trials,
    grid: Callable[[float, float], Trial],
    finest: int,
    other: float,
    best_order: float,
    trusted_order: float = math.inf,
    scatter: float = 0.0,
) -> Contribution:
    """The error on `grid(1, 1)` in the direction that its first factor refines.

    The order is that of three grids from the factor `finest` down, with the `other` factor fixed.
    `scatter` is the difference from grids that are only a little coarser.
    """
    fine, middle, coarse = (grid(finest / 2**i, other) for i in range(3))
    last, before = trials.difference(fine, middle), trials.difference(middle, coarse)
    beside = trials.difference(grid(1, 1), grid(0.5, 1)) if finest == 1 else 0.0
    nearest = max(last, beside)
    if not max(nearest, scatter):
        return Contribution(0.0, best_order)
    if finest == 1 and scatter > nearest / 2:  # so the order that three grids show is chance
        return Contribution.of(_SAFETY * max(nearest, scatter), 1.0)
    seen = math.log2(before / last) if before and last else 0.0
    order = min(max(seen, _LEAST_ORDER), best_order)
    # A difference that fell faster than it can has done so partly by luck.
    last = max(min(max(last, before / 2**best_order), 3 * last), beside)
    # One that has grown may grow again, as when a front has filled only the coarser grids.
    has_grown = nearest > before > 0 and trials.growth.growth_time < math.inf
    growth = min(nearest / before, _MOST_GROWTH) if has_grown else 1.0
    on_finest = growth * last / (2 ** min(order, trusted_order) - 1)
    error = max(_SAFETY * (on_finest + last * (finest >= 2) + before * (finest == 4)), scatter)
    # The scheme's own order is seldom seen by chance, and a low one often is.
    is_full = abs(seen - best_order) < _NEAR_ORDER and error < 10 * _ASYMPTOTIC
    return Contribution(error, order, is_full or (seen > _LEAST_ORDER and error < _ASYMPTOTIC))


def _jump(trials: Trials, own: Trial, fine: Trial, coarse: Trial) -> Jump | None:
    """The roughness on the grid `own` that does not fall from the `coarse` one to the `fine`."""
    rough = trials.roughness(own)
    on_fine, on_coarse = (np.array(trials.roughness(each).sizes) for each in (fine, coarse))
    sizes = np.where(_LEAST_FALL * on_fine > on_coarse, rough.sizes, 0.0) / 2
    in_layers = sizes * (np.array(trials.reach(own)) < 1)
    sizes = in_layers if in_layers.max() > 0.1 * sizes.max() else sizes
    if not sizes.any():
        return None
    axes = tuple(np.flatnonzero(sizes > 0.1 * sizes.max()).tolist())
    return Jump(float(sizes.max()), axes, rough.place, sizes is in_layers)
