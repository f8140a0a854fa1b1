"""The equation to solve, without its grid."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from blochtorrey.errors import InputError, suggestion
from blochtorrey.model import checks
from blochtorrey.model.fields import Field

Data = float | str | Callable[..., Any] | np.ndarray
TIME_MESHES = ("uniform", "graded")


@dataclass(frozen=True)
class Terms:
    """A problem's values once checked, with one entry per axis where that applies."""

    beta: tuple[float, ...]
    kappa: tuple[Field, ...]
    initial: Field
    source: Field | None
    exact: Field | None
    reaction: Field | None
    boundary: Mapping[tuple[int, int], Field]  # by axis and side, 0 low and 1 high

    @property
    def kappa_varies(self) -> bool:
        return any(kappa.constant is None for kappa in self.kappa)

    @property
    def kappa_varies_in_time(self) -> bool:
        return any(kappa.varies_in_time for kappa in self.kappa)


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """D_t^α u = Σ κ_a ∂^β_a u/∂|x_a|^β_a + source + reaction, on a box, for 0 < t ≤ t_final.

    0 < α ≤ 1, 1 < β ≤ 2 and κ > 0; β and κ take one value or one per axis. Data may be a number,
    a formula, an array, or a callable that gets broadcastable arrays: `initial(x, …)`,
    `reaction(u, x, …, t)`, and `(x, …, t)` for the rest. A callable whose parameters bear those
    names may leave out the ones it doesn't need. `boundary` maps faces such as "x_min" to
    values; other faces are 0. Change a value with `dataclasses.replace`.
    """

    alpha: float
    beta: float | Sequence[float]
    domain: Sequence[Sequence[float]]
    initial: Data
    kappa: Data | Sequence[Data] = 1.0
    t_final: float = 1.0
    source: Data | None = None
    exact: Data | None = None
    reaction: Data | None = None
    boundary: Mapping[str, Data] | None = None
    time_mesh: str | None = None
    grading: float | None = None
    _terms: Terms = field(init=False, repr=False)

    def __post_init__(self) -> None:
        checked = {
            "alpha": checks.number_in("alpha", self.alpha, 0, 1),
            "t_final": checks.number_in("t_final", self.t_final, 0),
            "domain": checks.intervals(self.domain),
        }
        if self.time_mesh is not None:
            checks.one_of("time_mesh", self.time_mesh, TIME_MESHES)
        if self.grading is not None and checks.number_in("grading", self.grading) < 1:
            raise InputError(f"grading must be at least 1, not {self.grading:g}")
        if self.grading is not None and self.time_mesh is None:
            raise InputError("grading needs time_mesh to be graded")
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        object.__setattr__(self, "_terms", _check_terms(self))

    def __reduce__(self) -> tuple[Any, ...]:
        # Parsed formulas can't be pickled, and a sweep sends problems between ranks.
        return _rebuild, ({key: value for key, value in vars(self).items() if key != "_terms"},)


def _rebuild(values: dict[str, Any]) -> Problem:
    return Problem(**values)


def terms_of(problem: Problem) -> Terms:
    return problem._terms


def _check_terms(problem: Problem) -> Terms:
    dimension = len(problem.domain)
    axes = checks.AXIS_NAMES[:dimension]
    given_beta = checks.per_axis("beta", problem.beta, dimension)
    beta = tuple(checks.number_in("beta", value, 1, 2) for value in given_beta)
    scalars = {"alpha": problem.alpha, "t_final": problem.t_final}
    scalars |= _scalar_names("beta", beta)

    given_kappa = checks.per_axis("kappa", problem.kappa, dimension)
    distinct = {id(data): Field("kappa", data, (*axes, "t"), scalars) for data in given_kappa}
    kappa = tuple(distinct[id(data)] for data in given_kappa)
    for constant in (k.constant for k in kappa if k.constant is not None):
        checks.number_in("kappa", constant, 0)
    scalars |= _scalar_names("kappa", [k.constant for k in kappa])

    def optional(key: str, data: Any, *first: str) -> Field | None:
        return None if data is None else Field(key, data, (*first, *axes, "t"), scalars)

    reaction = optional("reaction", problem.reaction, "u")
    return Terms(
        beta=beta,
        kappa=kappa,
        initial=Field("initial", problem.initial, axes, {**scalars, "t": 0.0}),
        source=optional("source", problem.source),
        exact=optional("exact", problem.exact),
        reaction=None if reaction is None or reaction.constant == 0 else reaction,
        boundary=_check_boundary(problem.boundary, axes, scalars),
    )


def _scalar_names(key: str, values: Sequence[float | None]) -> dict[str, float]:
    names = {f"{key}_{axis}": value for axis, value in zip(checks.AXIS_NAMES, values, strict=False)}
    if len(set(values)) == 1:
        names[key] = values[0]
    return {name: value for name, value in names.items() if value is not None}


def _check_boundary(
    boundary: Any, axes: Sequence[str], scalars: Mapping[str, float]
) -> dict[tuple[int, int], Field]:
    faces = {
        f"{axis}_{end}": (number, side)
        for number, axis in enumerate(axes)
        for side, end in enumerate(("min", "max"))
    }
    if boundary is None:
        return {}
    if not isinstance(boundary, Mapping):
        raise InputError(f"boundary must be a table of values by face: {', '.join(faces)}")
    for name, data in boundary.items():
        if name not in faces:
            raise InputError(f"boundary has no face '{name}'; {suggestion(str(name), faces)}")
        if not (checks.is_number(data) or isinstance(data, str) or callable(data)):
            raise InputError(f"boundary.{name} must be a number, a formula or a callable")
    return {
        place: Field(f"boundary.{name}", boundary[name], (*axes, "t"), scalars)
        for name, place in faces.items()
        if name in boundary
    }
