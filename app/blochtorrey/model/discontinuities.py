"""Whether a problem's data may jump in space, which lowers the order of convergence."""

from blochtorrey.expression.tree import SPACE, STEPS
from blochtorrey.model.fields import Field
from blochtorrey.model.problem import Problem, data_of


def has_sampled_jumps(problem: Problem) -> bool:
    """Whether data that the grid samples at points, without cell averages, may jump in space."""
    data = data_of(problem)
    boundary, dimension = data.boundary, len(problem.domain)
    fields = [
        *data.reactions,
        *boundary.on_wall,
        *(boundary.values.values() if dimension > 1 else ()),
    ]
    fields += [*data.every("kappa"), *data.of_added_terms]
    if boundary.region is not None:  # there is no average beside its wall
        fields += [*data.every("initial", "source"), *boundary.fluxes.values()]
    return any(map(may_jump, fields))


def has_kinks(problem: Problem) -> bool:
    """Whether u's slope may jump, as it does to keep the flux the same across a jump in κ."""
    data = data_of(problem)
    return data.is_conservative and any(map(may_jump, data.every("kappa")))


def may_jump(field: Field) -> bool:
    """Whether a field is a formula with a step in space, or any callable of space."""
    if field.formula is None:
        return field.is_function and not SPACE.isdisjoint(field.variables)
    return any(node.operation in STEPS and node.names & SPACE for node in field.formula.tree.walk())
