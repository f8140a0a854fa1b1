"""Where the search for a signal's grid begins, and what a given grid can't resolve."""

import math
from collections.abc import Sequence

import numpy as np

from blochtorrey.accuracy.advice import unresolved_features
from blochtorrey.accuracy.extrapolation import Direction
from blochtorrey.accuracy.first_grid import first_counts, needed_counts
from blochtorrey.accuracy.resolution.unresolved import find_unresolved
from blochtorrey.checks import AXIS_NAMES
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.errors import InputError
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.model.sizes import Sizes
from blochtorrey.mri.acquisition.waveform import Waveform
from blochtorrey.mri.equation.levels import first_steps, least_steps
from blochtorrey.mri.job import Job

_FIRST_NX, _FIRST_IN_REGION = (32, 16, 16), (64, 24, 16)  # by dimension
_FIRST_TURN, _MOST_TURN = 0.4, 0.8  # radians of phase from one point to the next


def _turns(job: Job) -> np.ndarray:
    """For each axis, the most radians by which the magnetization's phase turns across the box.

    It is 0 for a periodic axis in a uniform medium, whose grid need not resolve the phase.
    """
    data = data_of(job.problem)
    is_free = [data.is_uniform and faces[0].wraps for faces in data.boundary.faces]
    return np.where(is_free, 0.0, job.largest_q * np.ptp(job.problem.domain, axis=1))


def phase_warnings(job: Job, nx: Sequence[int]) -> list[str]:
    turns = _turns(job)
    worst = int(np.argmax(turns / nx))
    if turns[worst] <= _MOST_TURN * nx[worst]:
        return []
    return [
        f"the grid can't resolve the phase, which turns by {turns[worst] / nx[worst]:.2g} radians "
        f"from one point to the next along {AXIS_NAMES[worst]}; use nx = "
        f"{math.ceil(turns[worst] / _FIRST_TURN)} or more there, or leave nx out"
    ]


def data_warnings(problem: Problem, nx: tuple[int, ...]) -> list[str]:
    return unresolved_features(problem, *_points_and_times(problem, nx))


def _points_and_times(problem: Problem, nx: tuple[int, ...]) -> tuple[list[np.ndarray], np.ndarray]:
    axes = [axis.nodes for axis in Mesh(problem, Sizes(nx, 2)).axes]
    return axes, np.linspace(0, problem.t_final, 3)


def in_space(job: Job) -> Direction:
    """How the search treats space: nx is fixed if given, and else first resolves the data."""
    problem, turns, nx, data = job.problem, _turns(job), job.nx, data_of(job.problem)
    density = data.initial
    # Nothing varies along a closed axis with no phase to resolve, so two points will do.
    varied = tuple(
        bool(turn or not is_closed or not data.is_uniform or density.array is not None)
        or name in density.variables
        for name, turn, is_closed in zip(
            AXIS_NAMES, turns, data.boundary.is_cell_centred, strict=False
        )
    )
    # Jumps in the data, a region's wall and an absorbing face for β < 2 leave irregular errors.
    is_regular = data.is_uniform and density.constant is not None
    is_regular &= data.boundary.is_closed or set(data.beta) == {2}
    counts = nx or tuple(
        count if is_varied or job.keeps_maps else 2
        for count, is_varied in zip(_first_counts(problem, turns), varied, strict=True)
    )
    idle = tuple(axis for axis, is_varied in enumerate(varied) if not is_varied)
    return Direction(counts, 2, 2, 3, 3 if is_regular else 1, nx is None, idle)


def in_time(alpha: float, waveforms: Sequence[Waveform], nt: int | None) -> Direction:
    """How the search treats time, for `waveforms` that are reversed in time.

    Even a given nt is extrapolated from its half, since those levels follow the corners too.
    """
    least = max(map(least_steps, waveforms))
    if nt is not None and nt < least:
        raise InputError(
            f"nt = {nt} is too few to put a level on each corner of the waveform; use {least} or "
            "more, or leave nt out"
        )
    nested = 2 * max(map(first_steps, waveforms))
    count = 4 * nested if nt is None else nt + nt % 2 * (nt > nested)
    return Direction((count,), 3 - alpha, nested // 2, gain=4, is_extrapolated=count >= nested)


def _first_counts(problem: Problem, turns: np.ndarray) -> list[int]:
    region = data_of(problem).boundary.region
    least = (_FIRST_NX if region is None else _FIRST_IN_REGION)[len(turns) - 1]
    counts = first_counts(problem, least)
    shortfalls = find_unresolved(problem, *_points_and_times(problem, counts))
    needs = np.maximum(turns / _FIRST_TURN, needed_counts(counts, shortfalls))
    steps = [4] * len(counts) if region is None or region.voxels is None else counts
    return [
        max(n, s * math.ceil(need / s)) for n, s, need in zip(counts, steps, needs, strict=True)
    ]
