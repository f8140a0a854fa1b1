"""Features of the data that lie where the solution does not feel them."""

from collections.abc import Mapping

import numpy as np

from blochtorrey.accuracy.resolution.bumps import Bump
from blochtorrey.checks import AXIS_NAMES
from blochtorrey.expression.formula import evaluator
from blochtorrey.model.boundary.all_conditions import Boundary
from blochtorrey.model.field_function import FieldFunction
from blochtorrey.numerics.hats import reaches


def about_lost_mass(function: FieldFunction, boundary: Boundary) -> str | None:
    """A warning if a delta lies outside the domain, or on a Dirichlet face."""
    formula, key = function.field.formula, function.field.key
    for product in formula.products if formula is not None and formula.has_masses else ():
        place = {
            name: float(evaluator(position)(function.constants)) + 0.0
            for name, position in product.masses.items()
            if position.names <= function.constants.keys()
        }
        for name, at in place.items():
            low, high = (ends[function.names.index(name)] for ends in (function.low, function.high))
            face = boundary.faces[AXIS_NAMES.index(name)][int(at >= high)]
            if not (low < at < high if face.has_value else reaches(low, high, at)):
                return (
                    f"{key} has a delta at {name} = {at:g}, which is not inside the domain, so it "
                    "has no effect"
                )
        if _is_outside(place, boundary):
            where = ", ".join(f"{name} = {at:g}" for name, at in sorted(place.items()))
            return f"{key} has a delta at {where}, which is not inside the region"
    return None


def about_mass_by_wall(function: FieldFunction, boundary: Boundary) -> str | None:
    """A warning if a delta is shared with cells that a reflecting wall cuts."""
    formula, names = function.field.formula, AXIS_NAMES[: len(boundary.faces)]
    if (
        formula is None
        or not formula.has_masses
        or boundary.region is None
        or not boundary.wall_mirrors
    ):
        return None
    for product in formula.products:
        masses = product.masses
        if masses.keys() == set(names) and all(
            p.names <= function.constants.keys() for p in masses.values()
        ):
            around = []
            for name in names:
                at, points = (
                    evaluator(masses[name])(function.constants),
                    function.points[function.names.index(name)],
                )
                step = np.diff(points).max()
                ends = points[0] + 1e-6 * step, points[-1] - 1e-6 * step
                around.append(np.clip(at + step * np.linspace(-1.5, 1.5, 7), *ends))
            if not boundary.region.contains(np.ix_(*around)).all():
                return (
                    f"{function.field.key} has a delta so near the region's wall that its mass may "
                    "not be 1; raise nx, or move it"
                )
    return None


def lies_outside(function: FieldFunction, bump: Bump, boundary: Boundary) -> bool:
    return _is_outside({function.names[axis]: bump.centre[axis] for axis in bump.widths}, boundary)


def _is_outside(place: Mapping[str, float], boundary: Boundary) -> bool:
    """Whether a point is outside the region. A line or plane, which may cross it, never is."""
    names = AXIS_NAMES[: len(boundary.faces)]
    if boundary.region is None or not place.keys() >= set(names):
        return False
    return not boundary.region.contains([np.array([place[name]]) for name in names]).any()
