"""How much the staircase of an image's voxels may matter to a signal.

A staircase lengthens every way around an obstacle, and a finer grid leaves it as it is. So no
estimate of the grid's error shows it. The same image with smooth walls does.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from blochtorrey.accuracy.first_grid import first_counts
from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.model.arrays.kinds import values_of
from blochtorrey.model.problem import Problem
from blochtorrey.mri.accuracy.signals import Signals
from blochtorrey.mri.acquisition.protocol import Protocol
from blochtorrey.mri.job import FAINT, Held
from blochtorrey.parallel.teams import Teams
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.progress import Progress

_PREFIX = "blochtorrey_staircase_"  # no user's monitor or solver option reaches these solves
_ROWS = 3
_NOTABLE = 0.005  # smooth walls are no nearer than this to the true ones


def staircase_warnings(
    problem: Problem, protocol: Protocol, found: Signals, teams: Teams
) -> list[str]:
    """For the signals `found` so far, in images that don't say if they are smooth. Collective.

    It takes at most half of the time that is left, and says nothing if it can't finish.
    """
    solved, seconds = np.flatnonzero(found.unweighted > 0), found.seconds_left() / 2
    if len(problem.domain) == 1 or not len(solved) or seconds <= 0:
        return []
    sizes = np.maximum(np.abs(found.values[:, 0]), FAINT * found.unweighted)
    by_decay = solved[np.argsort(sizes[solved] / found.unweighted[solved], kind="stable")]
    rows = np.unique(by_decay[np.arange(_ROWS) * len(solved) // _ROWS])
    options, few = Options(_PREFIX), protocol.rows(rows)
    try:
        if (smooth := _smoothed(problem)) is None:
            return []
        nx = np.minimum(found.sizes.nx, first_counts(problem, 32)).tolist()
        with options.overridden({"time_limit": seconds} if seconds < np.inf else {}):
            other = Signals(smooth, few, nx, None, teams, options, False, Progress())
            other.solve_held(Held(_NOTABLE))
    except (InputError, NotConvergedError):  # the signals themselves can still be solved
        return []
    change = float(np.max(np.abs(other.values[:, 0] - found.values[rows, 0]) / sizes[rows]))
    if not change > _NOTABLE:
        return []
    return [
        f"the staircase of the image's voxels may change the signal by about {change:.1%}, which "
        "the estimate leaves out; give the image smooth = true (-region_smooth) for smooth walls, "
        "or smooth = false if the voxels are meant"
    ]


def _smoothed(problem: Problem) -> Problem | None:
    """`problem` with smooth walls in each image that leaves that open; None if none does."""

    def changes(table: Mapping[str, Any]) -> dict[str, Any]:
        region = table.get("region")
        is_image = not (region is None or isinstance(region, str) or callable(region))
        if not is_image or getattr(region, "smooth", None) is not None:
            return {}
        return {"region": {"array": values_of(np.asanyarray(region)), "smooth": True}}

    changed = changes(vars(problem))
    if any(map(changes, tables := problem.compartments or ())):
        changed["compartments"] = [{**table, **changes(table)} for table in tables]
    return replace(problem, **changed) if changed else None
