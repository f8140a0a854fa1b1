"""What tells one problem on its grid from another, so that a checkpoint serves only its own."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from blochtorrey import checks
from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.grid import Grid
from blochtorrey.errors import InputError
from blochtorrey.model.fields import Field
from blochtorrey.model.parameters import values_in
from blochtorrey.model.problem import Problem
from blochtorrey.runtime.petsc import on_root, shared_errors

_SAMPLED_LEVELS = 9


def identity_of(problem: Problem, equation: Equation) -> dict[str, Any]:
    """Plain values by key that tell this problem and grid from others. Collective.

    They are the same on any number of ranks.
    """
    data, sizes, timeline = equation.data, equation.grid.mesh.sizes, equation.timeline
    identity: dict[str, Any] = {
        "alpha": problem.alpha,
        "beta": list(data.beta),
        "domain": [list(ends) for ends in problem.domain],
        "t_final": problem.t_final,
        "nx": list(sizes.nx),
        "nt": sizes.nt,
        "space_mesh": problem.space_mesh or "uniform",
        "time_mesh": timeline.name,
        "grading": timeline.grading,
    }
    identity |= {f"the parameter {name}": v for name, v in values_in(problem.parameters).items()}
    if timeline.breaks:
        identity["breaks"] = list(timeline.breaks)
    if not problem.compartments:
        return identity | _of_part(problem, {}, equation)
    identity |= {
        "compartments": list(data.compartments),
        "permeability": data.permeability.tolist(),
    }
    for own, layer in zip(problem.compartments, equation.layers, strict=True):
        found = _of_part(problem, own, layer)
        for key, value in found.items():
            is_own = key in own or key == "region"
            identity.setdefault(f"{key} of {own['name']}" if is_own else key, []).append(value)
    return identity


def _of_part(problem: Problem, own: Mapping[str, Any], equation: Equation) -> dict[str, Any]:
    """The data and the region of a problem, or of its compartment that has its `own` keys."""
    data, given, identity = equation.data, {**vars(problem), **own}, dict[str, Any]()
    kappas = checks.per_axis("kappa", given["kappa"], len(data.kappa))
    identity["kappa"] = [_of_data(equation, *pair) for pair in zip(kappas, data.kappa, strict=True)]
    for key in ("initial", "source", "reaction", "exact"):
        if (field := getattr(data, key)) is not None:
            identity[key] = _of_data(equation, given[key], field)
    for key, field in data.coefficients.items():
        identity[key] = _of_data(equation, given[key], field)
    boundary = data.boundary
    for place, field in boundary.on_faces:
        identity[field.key] = _of_data(equation, field.given, field, equation.grid.face(*place))
    for field in (*boundary.on_wall, *boundary.reactions):
        identity[field.key] = _of_data(equation, field.given, field)
    identity |= {c.key: c.word for _, c in boundary.conditions if c.word and not c.fields}
    if data.is_conservative:
        identity["diffusion_form"] = problem.diffusion_form
    if (cells := equation.grid.geometry).has_wall:
        total = float(equation.layout.reduce((_weights(equation.grid) * cells.volumes).sum()))
        identity["region"] = {"sums": [total], "size": 1000 * total}  # a cut is found to 1e-9
    return identity


def require_same(saved: Mapping[str, Any], own: Mapping[str, Any], path: Path) -> None:
    """Refuses the checkpoint at `path` unless its `saved` identity is this run's `own`."""
    differing = [key for key in {**own, **saved} if not _agree(saved.get(key), own.get(key))]
    if differing:
        raise InputError(
            f"the checkpoint '{path}' is of another problem: it differs in {', '.join(differing)}"
        )


def _agree(a: Any, b: Any) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        size = max(a["size"], b["size"])
        return bool(np.allclose(a["sums"], b["sums"], rtol=0, atol=1e-11 * size))
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_agree, a, b))
    return bool(a == b)


def _of_data(
    equation: Equation, given: Any, field: Field, box: tuple[slice, ...] | None = None
) -> Any:
    if checks.is_number(given):
        return float(given)
    if isinstance(given, str):
        return "".join(given.split())
    if callable(given):
        return _sampled(equation, field, box)
    return on_root(equation.comm, lambda: _digest(np.asarray(given)))


def _digest(array: np.ndarray) -> str:
    digest = hashlib.sha256(str(array.shape).encode())
    for part in np.atleast_2d(array):
        digest.update(np.ascontiguousarray(part, dtype="<f8").tobytes())
    return f"sha256:{digest.hexdigest()}"


def _weights(grid: Grid) -> np.ndarray:
    weights = np.ones(grid.layout.shape)
    for axis, count in enumerate(grid.layout.points):
        weights = weights * grid.on_axis(axis, 2 + np.cos((axis + 1.0) * np.arange(count) ** 2))
    return weights


def _sampled(equation: Equation, field: Field, box: tuple[slice, ...] | None) -> dict[str, Any]:
    """A callable is known by weighted sums of its values at a few levels."""
    grid, levels = equation.grid, equation.timeline.main.levels
    numbers = np.linspace(1, len(levels) - 1, _SAMPLED_LEVELS).round().astype(int)
    weights = _weights(grid)
    initial, sums = equation.initial(), np.zeros((2, len(numbers)))
    with shared_errors(equation.comm), np.errstate(all="ignore"):
        for i, number in enumerate(numbers):
            u = initial * (1 - i / _SAMPLED_LEVELS) + 0.1 * i / _SAMPLED_LEVELS
            values = field.evaluate(grid.patch(levels[number : number + 1], box), u)
            terms = weights * np.where(np.isfinite(values), values, 0.0)
            sums[:, i] = terms.sum(), np.abs(terms).sum()
    signed, absolute = grid.layout.reduce(sums)
    return {"sums": signed.tolist(), "size": float(absolute.max())}
