"""The lengths and times that the equation itself makes, against a grid's steps."""

import math

import numpy as np

from blochtorrey.accuracy.resolution.shortfall import Shortfall, rounded_up
from blochtorrey.discrete.equation import Equation
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.runtime.petsc import MPI, shared_errors

_STEEP = 200  # κ's ratio between neighbours
_CELLS = 2  # in the depth that diffusion reaches on the low side
_SLACK = 1.5  # by which a step may be too long for a front
_FORMS = 5  # growth times, in which a front takes its shape
_VALUES, _PLACES = 33, 32  # at which a reaction is sampled


def has_scales(problem: Problem) -> bool:
    """Whether the equation can have any."""
    data = data_of(problem)
    return (data.is_conservative and data.kappa_varies) or _is_nonlinear(problem)


def shortfalls_in_scales(problem: Problem, equation: Equation) -> list[Shortfall]:
    """Those of the `equation`'s grid. Collective."""
    data, found = equation.data, []
    if data.is_conservative and data.kappa_varies:
        found.append(_layer_at_jump(equation, problem.alpha))
    if equation.growth.unstable_time < math.inf:
        found.append(_pulled_front(problem, equation))
    elif _is_nonlinear(problem):
        found.append(_pushed_front(problem, equation))
    return list(filter(None, found))


def _is_nonlinear(problem: Problem) -> bool:
    reactions = data_of(problem).every("reaction")
    return any("u" in each.variables and not each.is_affine for each in reactions)


def _layer_at_jump(equation: Equation, alpha: float) -> Shortfall | None:
    """A cell that holds two materials has one value and one capacity. That does little harm only
    once diffusion on the low side has crossed a few cells.

    It asks nothing of a first grid, since the layer may be empty, and an estimate sees it if not.
    """
    grid, layout = equation.grid, equation.layout
    last = equation.timeline.main.levels[-1:]
    steepest = needed = 0.0
    for axis, factor in enumerate(equation.space(last).kappa.factors):
        here = np.where(grid.geometry.volumes > 0, factor / equation.scale, np.nan)  # κ/h^β
        there = layout.rolled(axis, here, -1)
        low, ratios = np.minimum(here, there), np.maximum(here / there, there / here)
        is_steep = (ratios > _STEEP) & (grid.beside_face(axis, 1) == 0)
        ratio = layout.largest(ratios[is_steep])
        rate = float(layout.reduce(low[is_steep].min(initial=np.inf), MPI.MIN))
        nx, beta = grid.mesh.sizes.nx[axis], grid.axes[axis].beta
        depth = (rate * last.times[0] ** alpha) ** (1 / beta)  # in cells
        if depth < _CELLS:
            steepest, needed = max(steepest, ratio), max(needed, nx * _CELLS / depth)
    if not needed:
        return None
    return Shortfall(
        f"kappa jumps by a factor of {steepest:.2g}, and the grid is too coarse for its low side, "
        f"so u may be far off beside that jump; use nx = {rounded_up(needed)} or more"
    )


def _in_widths(problem: Problem, equation: Equation, time: float) -> np.ndarray:
    """The length of each axis, in widths of a front that grows in that `time`."""
    kappa, beta = np.array(equation.least_kappa()), np.array(equation.data.beta)
    return np.ptp(problem.domain, axis=1) / (kappa * time**problem.alpha) ** (1 / beta)


def _pulled_front(problem: Problem, equation: Equation) -> Shortfall | None:
    """A front that invades an unstable state runs too fast on a coarse grid, and may fill the
    domain on all such grids alike. Over n growth times it gains n (2 step/time)²/3 widths by the
    steps in time, and n (step/width)²/12 by those in space. Each must stay below about one."""
    time = equation.growth.unstable_time
    lengths, levels = _in_widths(problem, equation, time), equation.timeline.main.levels.times
    crossing = math.hypot(*lengths) / 2
    if max(equation.data.beta) < 2:  # long jumps make it accelerate
        crossing = min(crossing, 10 + 3 * math.log1p(crossing))
    # Long after the true front has crossed, a full domain is the right answer.
    n = max(
        (t / time for t in problem.times or levels[-1:] if t / time < 2 * crossing + 20), default=0
    )
    if n < _FORMS:
        return None
    step = np.diff(levels)[levels[:-1] < n * time].max() / time
    # On cells that are much wider than the front, it crosses less than one in each growth time.
    nx = np.minimum(lengths * math.sqrt(n / 12), 8 * n)
    return _front(problem, equation, time, nx, (len(levels) - 1) * step * math.sqrt(8 * n / 3))


def _pushed_front(problem: Problem, equation: Equation) -> Shortfall | None:
    """A front between two stable states stands still on every grid whose cells are much wider."""
    layers = [layer for layer in equation.layers if layer.data.reaction is not None]
    time = min(_unstable_between_data(layer, problem.alpha) for layer in layers)
    if problem.t_final < _FORMS * time:
        return None
    lengths = _in_widths(problem, equation, time)
    leaves_cell = problem.t_final / time > lengths / equation.grid.mesh.sizes.nx / 2
    return _front(problem, equation, time, lengths * leaves_cell, 0, _SLACK**2)


def _front(
    problem: Problem,
    equation: Equation,
    time: float,
    nx: np.ndarray,
    nt: float,
    slack: float = _SLACK,
) -> Shortfall | None:
    sizes = equation.grid.mesh.sizes
    counts = {i: rounded_up(n) for i, n in enumerate(nx) if n > slack * sizes.nx[i]}
    steps = rounded_up(nt) if nt > slack * sizes.nt else 0
    if not (counts or steps):
        return None
    width = (np.ptp(problem.domain, axis=1) / _in_widths(problem, equation, time)).min()
    return Shortfall(
        f"the reaction makes fronts about {width:.2g} wide, which grow in a time of {time:.2g}; "
        "the grid is too coarse to give them their speed",
        counts,
        steps,
    )


def _unstable_between_data(equation: Equation, alpha: float) -> float:
    """The reaction's shortest time over the data's range, if that holds an unstable state."""
    grid, layout, last = equation.grid, equation.layout, equation.timeline.main.sampled[-1:]
    active = np.broadcast_to(grid.geometry.active, layout.shape)
    values = [equation.initial()[0][active]]
    with shared_errors(equation.comm):
        for place, face in equation.data.boundary.values.items():
            values.append(grid.sample_face(face, last, *place).ravel())
    given = np.concatenate(values)
    high, minus_low = layout.reduce(
        [given.max(initial=-np.inf), -given.min(initial=np.inf)], MPI.MAX
    )
    places, rate = np.flatnonzero(active), 0.0
    places = places[:: len(places) // _PLACES + 1]
    if len(places):
        points = np.repeat(np.arange(len(places)), _VALUES)
        u = np.tile(np.linspace(-minus_low, high, _VALUES), len(places))
        r = (
            equation.reaction(last, has_fluxes=False)
            .sampler(slice(0, 1), places)(points, u)
            .value.reshape(-1, _VALUES)
        )
        has_fallen = np.minimum.accumulate(r, axis=1)[:, :-1] < 0
        is_unstable = (has_fallen & (r[:, :-1] <= 0) & (r[:, 1:] > 0)).any(axis=1)
        rises = np.nan_to_num(np.abs(np.diff(r[is_unstable], axis=1)), posinf=0)
        rate = rises.max(initial=0) * (_VALUES - 1) / (high + minus_low or 1) / equation.scale
    with np.errstate(divide="ignore"):
        return float(layout.reduce(rate, MPI.MAX) ** (-1 / alpha))
