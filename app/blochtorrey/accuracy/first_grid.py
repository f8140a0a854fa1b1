"""Where the search for a tolerance begins: the meshes, and a grid that resolves all the data."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from blochtorrey.accuracy.resolution.scales import has_scales, shortfalls_in_scales
from blochtorrey.accuracy.resolution.shortfall import Shortfall
from blochtorrey.accuracy.resolution.unresolved import find_unresolved
from blochtorrey.discrete.compartments.equation import equation_of
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.model.problem import Problem, data_of, is_graded
from blochtorrey.model.sizes import Sizes
from blochtorrey.model.time_scales import breaks_of
from blochtorrey.numerics.time_mesh import default_grading
from blochtorrey.runtime.petsc import Comm, on_root

_FIRST_NX, _FIRST_NT = (32, 16, 8), 16  # by dimension, and for each segment between breaks
_BRIEF, _MOST_PULSES = 1000, 20  # a pulse is brief if it needs more steps than this


def with_meshes(problem: Problem) -> Problem:
    """`problem` with the more accurate mesh wherever it names none."""
    problem = replace(problem, space_mesh=problem.space_mesh or "fitted")
    if problem.time_mesh is not None or problem.grading is not None:
        return replace(problem, time_mesh=problem.time_mesh or "graded")
    # Only the times asked for need be accurate, and milder grading has shorter steps there.
    earliest = min(t for t in problem.times or [problem.t_final] if t > 0)
    grading = max(3.0, math.log(problem.t_final / earliest))
    is_milder = grading < default_grading(problem.alpha)
    return replace(problem, time_mesh="graded", grading=grading if is_milder else None)


def first_counts(problem: Problem, least: int) -> tuple[int, ...]:
    """An nx of at least `least` for each axis, which is a multiple of an image's voxels."""
    region = data_of(problem).boundary.region
    if region is None or region.voxels is None:
        return (least,) * len(problem.domain)
    return tuple(count * math.ceil(least / count) for count in region.voxels)


def first_grid(
    problem: Problem, nx: tuple[int, ...] | None, nt: int | None, comm: Comm
) -> tuple[Problem, Sizes, Sizes]:
    """The problem with breaks around brief pulses, the coarsest sizes that any problem gets, and
    those that pass the test of resolution. Collective."""
    counts = nx or first_counts(problem, _FIRST_NX[len(problem.domain) - 1])
    for _ in range(_MOST_PULSES):
        plain = Sizes(counts, nt or _FIRST_NT * (len(breaks_of(problem)) + 1))
        mesh = Mesh(problem, plain)
        points, times = [axis.nodes for axis in mesh.axes], mesh.timeline.main.levels.times
        shortfalls = on_root(comm, partial(find_unresolved, problem, points, times))
        added = [time for each in shortfalls if each.nt > _BRIEF for time in each.breaks]
        if not added or not is_graded(problem):
            break
        problem = replace(problem, breaks=[*(problem.breaks or ()), *added])
    if has_scales(problem):
        shortfalls += shortfalls_in_scales(problem, equation_of(problem, mesh, comm))
    counts = nx or needed_counts(counts, shortfalls)
    return problem, plain, Sizes(counts, nt or max([plain.nt, *(each.nt for each in shortfalls)]))


def needed_counts(counts: Sequence[int], shortfalls: Sequence[Shortfall]) -> tuple[int, ...]:
    """The nx of each axis that is at least `counts`, and mends the `shortfalls`."""
    return tuple(
        max([n, *(s.nx.get(axis, 0) for s in shortfalls)]) for axis, n in enumerate(counts)
    )
