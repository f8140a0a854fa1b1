"""Whether data may jump in space where the grid takes their values, and doesn't average them."""

from blochtorrey.model.fields import Field
from blochtorrey.model.problem import Problem, terms_of
from blochtorrey.model.tree import SPACE, STEPS


def has_sampled_jumps(problem: Problem) -> bool:
    terms = terms_of(problem)
    walls, dimension = terms.walls, len(problem.domain)
    fields = [terms.reaction, walls.wall_value, *(walls.values.values() if dimension > 1 else ())]
    fields += terms.kappa
    if walls.region is not None:  # there is no average beside its wall
        fields += [terms.initial, terms.source, *walls.fluxes.values()]
    return any(map(may_jump, filter(None, fields)))


def has_kinks(problem: Problem) -> bool:
    """Whether u's slope may jump, as it does to keep the flux the same across a jump in κ."""
    terms = terms_of(problem)
    return terms.is_conservative and any(map(may_jump, terms.kappa))


def may_jump(field: Field) -> bool:
    if field.formula is None:
        return field.is_function and not SPACE.isdisjoint(field.variables)
    return any(node.operation in STEPS and node.names & SPACE for node in field.formula.tree.walk())
