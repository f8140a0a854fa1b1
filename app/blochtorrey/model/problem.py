"""The equation to solve, without its grid."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from blochtorrey import checks
from blochtorrey.errors import InputError
from blochtorrey.model.boundary.table import checked_boundary
from blochtorrey.model.data_files import placements_in, with_arrays
from blochtorrey.model.parameters import numbers_from, with_formulas
from blochtorrey.model.probes import checked_places
from blochtorrey.model.problem_data import ProblemData, checked_data
from blochtorrey.model.times import checked_times
from blochtorrey.readers.placement import Placement

Data = float | str | Callable[..., Any] | np.ndarray | Mapping[str, Any]
TIME_MESHES = ("uniform", "graded")
SPACE_MESHES = ("uniform", "fitted")
ERROR_NORMS = ("max", "mean", "probes")
DIFFUSION_FORMS = ("pointwise", "conservative")


def coefficient() -> Any:
    """Declares a key of `Problem` that holds the data of a further term of the space operator."""
    return field(default=None, metadata={"is_coefficient": True})


def coefficient_keys(problem: "Problem | type[Problem]") -> tuple[str, ...]:
    """The keys that were declared by `coefficient`."""
    return tuple(each.name for each in fields(problem) if each.metadata.get("is_coefficient"))


def file_keys(problem: "Problem | type[Problem]") -> tuple[str, ...]:
    """The keys whose data may come from a file."""
    return ("initial", "kappa", "source", "exact", "region", "t2", *coefficient_keys(problem))


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """D_t^α u = Σ κ_a ∂^β_a u/∂|x_a|^β_a + source + reaction, in a domain, for 0 < t ≤ t_final.

    Every argument is given by name. Change one with `dataclasses.replace`.

    Args:
        alpha: The order of the Caputo derivative in time, 0 < α ≤ 1.
        beta: The order of the Riesz derivative, 1 < β ≤ 2; one value or one per axis.
        domain: One, two or three (low, high) pairs with low < high, for the axes x, y and z.
            If the region is a NIfTI image, the default is its extent in metres.
        initial: Data for u at t = 0.
        kappa: Data for the diffusivity, κ > 0; one value or a list of one per axis.
        t_final: The final time, > 0.
        source: Data for the source; 0 by default.
        exact: Data for the exact solution. If it is given, errors are reported against it.
        reaction: Data for a term that may depend on u, such as "u*(1 - u)"; 0 by default.
        boundary: A dict from faces ("x_min", "x_max", "y_min", …) to "reflecting", "periodic",
            {"flux": q} for a flux into the domain, or a value that holds on the face and beyond
            it. q and the value are a number, formula or callable, and q may hold u, as in
            "2*(20 - u)". Other faces are 0. The key "region" is for a region's wall; faces that
            are not named then belong to that wall. One of the two words alone applies all round.
        time_mesh: "uniform", the default, or "graded", whose levels crowd towards t = 0 and suit
            a solution that starts like t^α.
        grading: The exponent of graded levels, ≥ 1; (3 − α)/α by default. It needs `time_mesh`.
        times: The times wanted, from 0 to t_final. Results then hold t = 0 and exactly these.
        space_mesh: "uniform", the default, or "fitted", whose points suit the way that nearly
            every solution with β < 2 behaves at the faces, and give it second order.
        breaks: Times at which the data jump or bend. Graded levels, which these imply, put a level
            on each and start afresh there. Those that a formula shows are found without this.
        tolerance: The error to meet, 0 < tolerance ≤ 1: in the `error_norm`, at `times` or
            else at t_final. It chooses the meshes and sizes that are not given.
        diffusion_form: "pointwise", the default, where κ multiplies the Riesz derivative, or
            "conservative", which conserves mass and is (κ u_x)_x at β = 2.
        region: The part of the box that is the domain: a condition such as "x^2 + y^2 < 1", a
            callable that gives one, or an image whose voxels fill the box and are not 0 inside.
        t2: Data for the relaxation time T₂ > 0, constant in time. Only `signal` uses it.
        probes: Places at which u is wanted, such as [[0.3, 0.6], [0.5, 0.5]]. The report has them.
        error_norm: What the estimate and the tolerance measure: "max", the largest error; "mean",
            its root mean square; or "probes", the largest there. Each is relative to u in the same
            norm. The default is "probes" if there are any, and else "max".
        compartments: Parts of the domain that membranes divide, as dicts with a "name" and a
            "region". A point belongs to the first that holds it, and one with no region takes the
            rest. Each may set its own "kappa", "initial", "source", "reaction" and "t2".
        permeability: The flux through a membrane over the jump in u there; 0 by default. One
            number, or a dict by pairs of names, such as {"axon-outside": 2e-5}.
        extruded: For `signal`: whether spins diffuse freely along the axes that the problem
            lacks, with the first axis's κ and β. They don't move there by default.
        parameters: Named numbers, such as {"D": 2e-9, "R": {"value": 5e-6, "high": 8e-6}}. Any
            formula may use them, and a formula of them may stand for any real number. `fit` keeps
            within "low" and "high".

    Data are a number, a formula, a callable or an array:
        - A formula is a text in x, y, z and t, such as "sin(pi*x) * (t < 0.5)".
        - A callable gets arrays that broadcast: `initial(x, …)`, `reaction(u, x, …, t)`, and
          `(x, …, t)` for the rest. If its parameters bear those names, it may leave out the ones
          it doesn't need. Wrap a function of plain numbers in `np.vectorize`.
        - An array has equally spaced values from face to face, or nx − 1 per axis without the
          faces. If it varies in time, its first axis has the nt + 1 levels, or any other number of
          equally spaced times. What doesn't lie on the grid is interpolated.
        - {"file": path} reads an array. A region's may add "label", to take only those voxels,
          and "smooth", for a smooth wall through them. {"array": image} does so without a file.

    Example:
        problem = Problem(alpha=0.6, beta=1.7, domain=[(0, 1)], initial="sin(pi*x)")
        u = solve(problem, nx=64, nt=64).gather()  # u[t, x]
    """

    alpha: float
    beta: float | Sequence[float]
    domain: Sequence[Sequence[float]] = ()
    initial: Data | None = None
    kappa: Data | Sequence[Data] = 1.0
    t_final: float = 1.0
    source: Data | None = None
    exact: Data | None = None
    reaction: Data | None = None
    boundary: Mapping[str, Data | Mapping[str, Data]] | str | None = None
    time_mesh: str | None = None
    grading: float | None = None
    times: Sequence[float] | None = None
    space_mesh: str | None = None
    breaks: Sequence[float] | None = None
    tolerance: float | None = None
    diffusion_form: str | None = None
    region: Data | None = None
    t2: Data | None = None
    probes: Sequence[Sequence[float]] | None = None
    error_norm: str | None = None
    compartments: Sequence[Mapping[str, Any]] | None = None
    permeability: float | Mapping[str, float] | None = None
    extruded: bool | None = None
    parameters: Mapping[str, float | Mapping[str, float]] | None = None
    _data: ProblemData = field(init=False, repr=False)

    def __post_init__(self) -> None:
        written = numbers_from(vars(self))
        for name, value in written.items():
            object.__setattr__(self, name, value)
        given = {key: getattr(self, key) for key in file_keys(self)}
        has_domain = not (isinstance(self.domain, tuple) and not self.domain)
        others = {"domain": self.domain if has_domain else None, "compartments": self.compartments}
        for name, value in with_arrays(given | others, given).items():
            object.__setattr__(self, name, value)
        checked: dict[str, Any] = {
            "alpha": checks.number_in("alpha", self.alpha, 0, 1),
            "t_final": checks.number_in("t_final", self.t_final, 0),
            "domain": checks.intervals(self.domain),
        }
        checked["beta"] = _checked_beta(self.beta, len(checked["domain"]))
        if self.boundary is not None:
            dimension, has_region = len(checked["domain"]), self.region is not None
            checked["boundary"] = checked_boundary(self.boundary, dimension, has_region)
        if (form := self.diffusion_form) is not None:
            checked["diffusion_form"] = checks.one_of("diffusion_form", form, DIFFUSION_FORMS)
        if self.time_mesh is not None:
            checked["time_mesh"] = checks.one_of("time_mesh", self.time_mesh, TIME_MESHES)
        if self.space_mesh is not None:
            checked["space_mesh"] = checks.one_of("space_mesh", self.space_mesh, SPACE_MESHES)
        if not isinstance(self.extruded, bool | np.bool_ | None):
            raise InputError(f"extruded must be true or false, not {self.extruded!r}")
        if self.grading is not None:
            checked["grading"] = checks.number_in("grading", self.grading)
            if checked["grading"] < 1:
                raise InputError(f"grading must be at least 1, not {checked['grading']:g}")
            if self.time_mesh is None and self.breaks is None and self.tolerance is None:
                raise InputError("grading needs time_mesh to be graded")
        if self.tolerance is not None:
            checked["tolerance"] = checks.number_in("tolerance", self.tolerance, 0, 1)
        if self.breaks is not None:
            # A break after the end is harmless, and lets t_final be changed alone.
            checked["breaks"] = tuple(
                np.unique(checked_times("breaks", self.breaks, np.inf)).tolist()
            )
        if self.times is not None:
            times = np.unique(checked_times("times", self.times, checked["t_final"]))
            checked["times"] = tuple(times.tolist())
            if not times.any():
                raise InputError("times must hold a time after 0")
        if self.probes is not None:
            places = checked_places("probes", self.probes, checked["domain"])
            checked["probes"] = tuple(map(tuple, places.tolist()))
        if self.error_norm is not None:
            checked["error_norm"] = checks.one_of("error_norm", self.error_norm, ERROR_NORMS)
            if checked["error_norm"] == "probes" and self.probes is None:
                raise InputError('error_norm = "probes" needs probes')
        if self.parameters is not None:
            checked["parameters"] = copy.deepcopy(dict(self.parameters))
        for name in checked.keys() & {"times", "breaks", "probes"}:
            checked[name] = with_formulas(name, checked[name], written[name])
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        object.__setattr__(self, "_data", checked_data(vars(self), coefficient_keys(self)))
        if (region := self._data.boundary.region) is not None and self.probes is not None:
            for place in np.array(self.probes)[~region.reaches(np.transpose(self.probes))]:
                raise InputError(f"probes must lie in the region, and {place.tolist()} does not")

    def __reduce__(self) -> tuple[Any, ...]:
        # Parsed formulas can't be pickled, and a sweep sends problems between ranks.
        return _rebuild, ({key: value for key, value in vars(self).items() if key != "_data"},)


def _rebuild(values: dict[str, Any]) -> Problem:
    return Problem(**values)


def check_is_problem(value: object) -> None:
    """Refuses anything but a `Problem`."""
    if not isinstance(value, Problem):
        raise InputError(f"problem must be a blochtorrey.Problem, not {type(value).__name__}")


def is_graded(problem: Problem) -> bool:
    """Whether its levels are graded, as they are by default if it gives breaks."""
    return problem.time_mesh == "graded" or (problem.time_mesh is None and bool(problem.breaks))


def error_norm_of(problem: Problem) -> str:
    """The one of ERROR_NORMS that it names, or else implies."""
    return problem.error_norm or ("max" if problem.probes is None else "probes")


def data_of(problem: Problem) -> ProblemData:
    """The checked form of `problem`, in which the solver reads it."""
    return problem._data


def placements_of(problem: Problem) -> list[Placement]:
    """Those of its NIfTI images. The first gives the problem its axes."""
    return list(placements_in(vars(problem), file_keys(problem)))


def boundary_of(problem: Problem) -> Mapping[str, Any]:
    """The `boundary` as given, which its check has made a table."""
    return problem.boundary if isinstance(problem.boundary, Mapping) else {}


def _checked_beta(beta: Any, dimension: int) -> float | list[float] | tuple[float, ...]:
    """Floats in the form given: one number, or a list of them."""
    given = checks.per_axis("beta", beta, dimension)
    values = [checks.number_in("beta", value, 1, 2) for value in given][: np.size(beta)]
    if not np.ndim(beta):
        return values[0]
    return values if isinstance(beta, list) else tuple(values)
