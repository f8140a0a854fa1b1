"""The interface of a term that only some problems have in their space operator."""

from blochtorrey.discrete.terms.diffusion import Diffusion
from blochtorrey.discrete.terms.term import SpaceTerm
from blochtorrey.discrete.timeline import Instants
from blochtorrey.model.fields import Field
from blochtorrey.model.problem_data import ProblemData


class AddedTerm(SpaceTerm):
    """A term beside `diffusion`, for a window whose levels lie at `instants`. Collective."""

    key = ""  # of `Problem`, which holds its data
    takes_gradient = False  # whether a signal may have it: it is symmetric, and follows `on`

    def __init__(self, diffusion: Diffusion, data: ProblemData, instants: Instants) -> None:
        self.is_constant_in_time = not any(field.varies_in_time for field in self.fields(data))

    @classmethod
    def is_in(cls, data: ProblemData) -> bool:
        """Whether a problem has the term."""
        return bool(cls.fields(data))

    @classmethod
    def fields(cls, data: ProblemData) -> list[Field]:
        """The problem's data that the term is made of."""
        return [data.coefficients[cls.key]] if cls.key in data.coefficients else []
