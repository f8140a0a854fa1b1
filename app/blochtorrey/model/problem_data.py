"""A problem's data once checked, as the solver reads them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from blochtorrey import checks
from blochtorrey.errors import InputError
from blochtorrey.model.arrays.kinds import as_voxels
from blochtorrey.model.boundary.all_conditions import Boundary, dirichlet_faces
from blochtorrey.model.boundary.table import kind_of
from blochtorrey.model.compartments import OWN_DATA, permeabilities
from blochtorrey.model.fields import Field
from blochtorrey.model.parameters import values_in
from blochtorrey.model.partition import Part, Partition
from blochtorrey.model.region import Region


@dataclass(frozen=True)
class ProblemData:
    """The data of a problem, or of one of its compartments, with one β and κ for each axis.

    A problem with `compartments` has the fields of the first. `every` gives those of all.
    """

    beta: tuple[float, ...]
    kappa: tuple[Field, ...]
    initial: Field
    source: Field | None
    exact: Field | None
    reaction: Field | None
    t2: Field | None
    coefficients: Mapping[str, Field]  # of the space operator's further terms, by key
    boundary: Boundary
    is_conservative: bool  # and κ varies, so that it matters
    partition: Partition | None  # None in a whole box
    number: int | None = 0  # of this compartment in that partition; None for all together
    name: str = ""
    compartments: Mapping[str, "ProblemData"] = field(default_factory=dict)  # by name
    permeability: np.ndarray = field(default_factory=lambda: np.zeros((1, 1)))  # between them

    @property
    def parts(self) -> list["ProblemData"]:
        """The data of each compartment, or just these if there are none."""
        return list(self.compartments.values()) or [self]

    def every(self, *keys: str) -> list[Field]:
        """The distinct fields that the parts have for some `keys`."""
        found = [getattr(part, key) for key in keys for part in self.parts]
        fields = (each for one in found for each in (one if isinstance(one, tuple) else [one]))
        return list(dict.fromkeys(filter(None, fields)))

    @property
    def reactions(self) -> list[Field]:
        """The data that depend on u, and are left to Newton's method."""
        return [*self.every("reaction"), *self.boundary.reactions]

    def require_one_matrix(self) -> None:
        """Refuses data that are left to Newton's method."""
        if self.reactions:
            what = "a flux that is not linear in u" if self.boundary.reactions else "a reaction"
            raise InputError(f"a problem with {what} has no single matrix and right-hand side")

    @property
    def kappa_varies(self) -> bool:
        return any(kappa.constant is None for kappa in self.every("kappa"))

    @property
    def inflows(self) -> list[Field]:
        """The sources, and those of the boundary's data that don't multiply u."""
        slopes = self.boundary.row_fields
        return [*self.every("source"), *(f for f in self.boundary.fields if f not in slopes)]

    @property
    def has_inflow(self) -> bool:
        """Whether a source or the boundary's data may add mass."""
        return any(each.constant != 0 for each in self.inflows)

    @property
    def is_homogeneous(self) -> bool:
        """Whether the space operator is just diffusion with a constant κ in the box."""
        return not (self.kappa_varies or self.boundary.region or self.of_added_terms)

    @property
    def is_uniform(self) -> bool:
        """Whether both diffusion and relaxation are the same all over the box."""
        return self.is_homogeneous and (self.t2 is None or self.t2.constant is not None)

    @property
    def of_added_terms(self) -> list[Field]:
        """The data of the space operator, but for κ."""
        return [*self.coefficients.values(), *self.boundary.row_fields]

    @property
    def varying_in_time(self) -> str:
        """The key of some data of the space operator that depend on t, or nothing if none do."""
        fields = (*self.every("kappa"), *self.of_added_terms)
        return next((each.key for each in fields if each.varies_in_time), "")


def checked_data(keys: Mapping[str, Any], coefficients: Sequence[str]) -> ProblemData:
    """The data of a problem with those `keys`, of which some are further `coefficients`."""
    domain, table = keys["domain"], keys["boundary"] or {}
    scalars = {"alpha": keys["alpha"], "t_final": keys["t_final"], **values_in(keys["parameters"])}
    scalars |= _scalar_names("beta", checks.per_axis("beta", keys["beta"], len(domain)))
    wraps = [kind_of(table.get(f"{axis}_min")).wraps for axis in checks.AXIS_NAMES]

    def region_of(data: Any) -> Region | None:
        return None if data is None else Region(data, domain, scalars, wraps)

    region, tables = region_of(keys["region"]), keys["compartments"]
    if tables is None:
        if keys["permeability"] is not None:
            raise InputError("permeability needs compartments, between which membranes lie")
        return _of_part(keys, {}, coefficients, scalars, region, None)

    claims = []
    for own in tables:
        try:
            claims.append(region_of(own.get("region")))
        except InputError as error:
            raise InputError(f"in the compartment {own['name']}, {error}") from None
    partition, parts = Partition(domain, region, claims, wraps), {}
    for number, own in enumerate(tables):
        part = Part(partition, number)
        if part.steps is not None and not part.steps.mask.any():
            raise empty_compartment(own["name"], "the image's voxels")
        parts[own["name"]] = _of_part(keys, own, coefficients, scalars, region, part)
    whole = _of_part(keys, tables[0], coefficients, scalars, region, Part(partition, None))
    _require_suitable(parts, keys, region)
    return replace(
        whole,
        is_conservative=any(part.is_conservative for part in parts.values()),
        compartments=parts,
        permeability=permeabilities(keys["permeability"], list(parts)),
    )


def empty_compartment(name: str, of_what: str, hint: str = "") -> InputError:
    return InputError(
        f"the compartment {name} is empty: it holds none of {of_what}; check that it lies in the "
        f"domain and has the same unit, and that those listed before it don't cover it{hint}"
    )


def _require_suitable(
    parts: Mapping[str, ProblemData], keys: Mapping[str, Any], region: Region | None
) -> None:
    """Refuses what can't go with compartments."""
    has_value = region is not None and kind_of((keys["boundary"] or {}).get("region")).has_value
    for name, part in parts.items():
        if has_value and min(part.beta) < 2:
            raise InputError(
                'with compartments and beta < 2, boundary.region must be "reflecting" or a flux; '
                'a large one such as { flux = "1e9*(0 - u)" } holds u at a value'
            )
        if part.kappa_varies and not part.is_conservative:
            raise InputError(
                f"kappa varies within the compartment {name}, where the pointwise form would lose "
                "the mass that membranes conserve; leave diffusion_form out"
            )


def _of_part(
    problem: Mapping[str, Any],
    own: Mapping[str, Any],
    coefficients: Sequence[str],
    scalars: Mapping[str, float],
    region: Region | None,
    part: Part | None,
) -> ProblemData:
    """The data of a `problem`, or of the compartment that holds that `part` and has its `own`."""
    keys = {**problem, **{key: own[key] for key in OWN_DATA if key in own}}
    dimension, table, scalars = len(keys["domain"]), keys["boundary"] or {}, dict(scalars)
    axes, faces = checks.AXIS_NAMES[:dimension], dirichlet_faces(table, dimension, bool(region))
    within = part or region
    image = None if within is None else within.image

    def placed(key: str, data: Any, variables: Sequence[str], **fixed: float) -> Field:
        label = f"{key} of {own['name']}" if key in own else key
        return Field(label, as_voxels(data, image), variables, scalars | fixed, faces)

    _require_diagonal(keys["kappa"], dimension)
    given_kappa = checks.per_axis("kappa", keys["kappa"], dimension)
    distinct = {id(data): placed("kappa", data, (*axes, "t")) for data in given_kappa}
    kappa = tuple(distinct[id(data)] for data in given_kappa)
    scalars |= _scalar_names("kappa", [k.constant for k in kappa])

    def field(key: str, data: Any, *first: str) -> Field:
        return placed(key, data, (*first, *axes, "t"))

    def optional(key: str, *first: str) -> Field | None:
        return None if keys[key] is None else field(key, keys[key], *first)

    t2 = None if keys["t2"] is None else placed("t2", keys["t2"], axes)
    for positive in filter(None, (*kappa, t2)):
        if positive.constant is not None and positive.constant <= 0:
            short = positive.key.split()[0]
            raise InputError(
                f"{positive.key} must be a number with 0 < {short}, not {positive.constant!r}"
            )
    if keys["initial"] is None:
        where = f", or the compartment {own['name']} one of its own" if own else ""
        raise InputError(f"the problem needs a value for initial{where}")
    reaction, boundary = optional("reaction", "u"), Boundary(table, dimension, region, field)
    form = keys["diffusion_form"] or ("pointwise" if part is None else "conservative")
    return ProblemData(
        beta=checks.per_axis("beta", keys["beta"], dimension),
        kappa=kappa,
        initial=placed("initial", keys["initial"], axes, t=0.0),
        source=optional("source"),
        exact=optional("exact"),
        reaction=None if reaction is None or reaction.constant == 0 else reaction,
        t2=t2,
        coefficients={key: field(key, keys[key]) for key in coefficients if keys[key] is not None},
        boundary=boundary if part is None else boundary.around(part, table, field),
        is_conservative=form == "conservative" and any(k.constant is None for k in kappa),
        partition=part.partition if part else Partition(keys["domain"], region) if region else None,
        number=part.number if part else 0,
        name=own.get("name", ""),
    )


def _require_diagonal(kappa: Any, dimension: int) -> None:
    """Refuses a matrix, and the list of all its entries or of those on and above its diagonal."""
    if not isinstance(kappa, list | tuple) or dimension == 1:
        return
    is_matrix = all(np.ndim(row) == 1 and len(row) == dimension for row in kappa)
    if kappa and (is_matrix or len(kappa) in (dimension**2, dimension * (dimension + 1) // 2)):
        raise InputError(
            f"kappa has {len(kappa)} {'rows' if is_matrix else 'values'}, but a full tensor is not "
            "supported; give one value, or one per axis for a tensor whose principal axes are the "
            "domain's"
        )


def _scalar_names(key: str, values: Sequence[float | None]) -> dict[str, float]:
    names = {f"{key}_{axis}": value for axis, value in zip(checks.AXIS_NAMES, values, strict=False)}
    if len(set(values)) == 1:
        names[key] = values[0]
    return {name: value for name, value in names.items() if value is not None}
