"""How much the staircase of an image's voxels may matter to a signal.

A staircase lengthens every way around an obstacle, and a finer grid leaves it as it is. So no
estimate of the grid's error shows it. The same image with smooth walls does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from blochtorrey.accuracy.first_grid import first_counts
from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.model.arrays.kinds import values_of
from blochtorrey.model.problem import Problem
from blochtorrey.mri.accuracy.search import FAINT
from blochtorrey.mri.accuracy.signals import Signals, signals
from blochtorrey.mri.acquisition.waveform import Measurement
from blochtorrey.mri.equation.levels import first_steps
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm

_PREFIX = "blochtorrey_staircase_"  # no user's monitor or solver option reaches these solves
_ROWS = 3
_NOTABLE = 0.005  # smooth walls are no nearer than this to the true ones


def staircase_warnings(
    problem: Problem, measurements: Sequence[Measurement], found: Signals, comm: Comm
) -> list[str]:
    """For the signals `found` in images that don't say whether they are smooth. Collective."""
    if len(problem.domain) == 1 or (smooth := _smoothed(problem)) is None:
        return []
    sizes = np.maximum(np.abs(found.values), FAINT * found.unweighted)
    by_decay = np.argsort(sizes / found.unweighted, kind="stable")
    rows = np.unique(by_decay[np.arange(_ROWS) * len(by_decay) // _ROWS])
    chosen = [measurements[row] for row in rows]
    nx = np.minimum(found.report["nx"], first_counts(problem, 32)).tolist()
    nt = 4 * max(first_steps(each.waveform.reversed()) for each in chosen)
    try:
        with Options(_PREFIX).overridden({"ksp_rtol": 1e-5}):
            other = signals(smooth, chosen, nx, nt, comm, _PREFIX).values
    except (InputError, NotConvergedError):  # the signals themselves are solved
        return []
    change = float(np.max(np.abs(other - found.values[rows]) / sizes[rows]))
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
    return replace(problem, tolerance=None, **changed) if changed else None
