"""All that a grid fails to resolve of a problem's region and data."""

from collections.abc import Sequence

import numpy as np

from blochtorrey.accuracy.resolution.data import shortfall_in
from blochtorrey.accuracy.resolution.profiles import profiles_of
from blochtorrey.accuracy.resolution.region import shortfall_in_region
from blochtorrey.accuracy.resolution.shortfall import Shortfall
from blochtorrey.model.fields import interval_counts
from blochtorrey.model.problem import Problem, data_of, is_graded


def find_unresolved(
    problem: Problem, axes: Sequence[np.ndarray], times: np.ndarray
) -> list[Shortfall]:
    """Each key's worst shortfall. `axes` include the faces, and `times` t = 0.

    Callables are called at further points, so call this after the solve: one that draws random
    numbers then still gives the solver the same ones.
    """
    data, found = data_of(problem), dict[str, Shortfall | None]()
    with np.errstate(all="ignore"):
        counts = interval_counts(axes, data.boundary.dirichlet_faces)
        for part in data.parts if data.partition else ():
            found["region"] = found.get("region") or shortfall_in_region(part, counts)
        for profile in profiles_of(problem, axes, times):
            # A wall that is missed has values that are missed.
            if not found.get("region" if profile.is_on_wall else profile.field.key):
                found[profile.field.key] = shortfall_in(profile, is_graded(problem))
    return list(filter(None, found.values()))
