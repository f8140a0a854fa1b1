"""The part of the method that says whether time is compressed."""

import math

from blochtorrey.discrete.space import varies_in_time
from blochtorrey.errors import InputError
from blochtorrey.expression.separability import is_affine
from blochtorrey.model.problem import Problem, data_of
from blochtorrey.solver.plan.stage import Stage

_LEAST_UNKNOWNS = 40_000  # below which finding the basis takes longer than the levels do
_FEW_POINTS, _MANY_LEVELS = 200, 4096  # likewise, as the basis costs as much as 200 points do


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
    """Why time can't be compressed, or nothing if it can."""
    data = data_of(problem)
    formula = None if data.reaction is None else data.reaction.formula
    if varies_in_time(data):
        return "needs a kappa that is constant in time"
    if formula is not None and not is_affine(formula.tree):
        return "needs a reaction that is linear in u, with a slope that is constant in time"
    if stage.solver != "all_at_once":
        return f"can't go with {stage.label('solver')} {stage.solver}"
    if stage.needs_uniform_levels:
        return "can't go with the FFT forms of the time matrix"
    return ""
