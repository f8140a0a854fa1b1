"""All that a solution file holds besides u: the grid, the problem, the report and diagnostics."""

import json
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

import blochtorrey
from blochtorrey import checks
from blochtorrey.model.problem import coefficient_keys
from blochtorrey.output.saved import FORMAT_VERSION
from blochtorrey.readers.kinds import GridTable
from blochtorrey.runtime.petsc import PETSc
from blochtorrey.solver.solution import Record

if TYPE_CHECKING:
    import h5py

_DATA_KEYS = ("kappa", "initial", "source", "exact", "reaction", "boundary", "region")


def describe(file: "h5py.File", record: Record, keep_every: int, example: str | None) -> None:
    """Writes the axes, the diagnostics and the attributes into an open solution file."""
    problem, mesh = record.problem, record.mesh
    for name, axis in zip(checks.AXIS_NAMES, mesh.axes, strict=False):
        file[name] = axis.points
    for name, values in record.diagnostics.items():
        file[f"diagnostics/{name}"] = values
    is_kept = np.isin(record.levels.times, file["t"][:])
    file["diagnostics/integral"] = record.integral[is_kept]
    for name, values in record.integrals.items():
        file[f"diagnostics/integrals/{name}"] = values[is_kept]
    if mesh.compartments is not None:
        file["compartment"] = np.maximum(mesh.compartments, -1).astype(np.int8)
    if mesh.timeline.breaks:
        file["diagnostics/breaks"] = mesh.timeline.breaks
    keys = (*_DATA_KEYS, "compartments", "permeability", *coefficient_keys(problem))
    attributes = {
        "format_version": FORMAT_VERSION,
        "blochtorrey_version": blochtorrey.__version__,
        "petsc_version": ".".join(map(str, PETSc.Sys.getVersion())),
        **{key: _stored(file, key, getattr(problem, key)) for key in keys},
        "alpha": problem.alpha,
        "beta": np.asarray(problem.beta, dtype=float).tolist(),
        "domain": problem.domain,
        "t_final": problem.t_final,
        "space_mesh": problem.space_mesh or "uniform",
        "diffusion_form": problem.diffusion_form,
        "time_mesh": mesh.timeline.name,
        "grading": mesh.timeline.grading,
        **{key: _listed(file, key, getattr(problem, key)) for key in ("times", "breaks", "probes")},
        "parameters": problem.parameters,
        "error_norm": problem.error_norm,
        "keep_every": keep_every,
        "tolerance": problem.tolerance,
        "example": example,
        "nx": mesh.sizes.nx,
        "nt": mesh.sizes.nt,
        "options": record.options,
        "report": record.report,
    }
    for key, value in attributes.items():
        if (plain := _plain(value)) is not None:
            is_native = isinstance(plain, str) or _is_numeric(plain)
            file.attrs[key] = plain if is_native else json.dumps(plain)


def _listed(file: "h5py.File", key: str, values: Sequence[float] | None) -> Any:
    """`values` for an attribute, or a reference to a dataset if they are too many for its 64 kB."""
    return values if values is None or np.size(values) < 4000 else _stored(file, key, values)


def _plain(value: Any) -> Any:
    """`value` in Python's own types, since HDF5 and JSON each refuse some of their look-alikes."""
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if checks.is_number(value):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value).encode(errors="backslashreplace").decode()
    return _plain(value.tolist()) if isinstance(value, np.ndarray | np.generic) else value


def _is_numeric(value: Any) -> bool:
    return all(map(_is_numeric, value)) if isinstance(value, list) else checks.is_number(value)


def _stored(file: "h5py.File", key: str, value: Any) -> Any:
    """`value` in a form that an attribute can hold.

    An array is written under inputs/ and referred to, and a callable is reduced to its name.
    """
    if isinstance(value, np.ndarray) and (value.ndim == 0 or value.dtype.kind in "OUT"):
        value = value.tolist()  # one value, or a formula for each axis
    if value is None or isinstance(value, str | os.PathLike):
        return value
    if checks.is_number(value):
        return float(value)
    if callable(value):
        return {"callable": getattr(value, "__qualname__", type(value).__name__)}
    if isinstance(value, Mapping):
        return {name: _stored(file, f"{key}_{name}", item) for name, item in value.items()}
    if key.endswith(("kappa", "compartments")) and isinstance(value, list | tuple):
        return [_stored(file, f"{key}_{i}", item) for i, item in enumerate(value)]
    file[f"inputs/{key}"] = np.asarray(value)
    for name, at in zip(checks.AXIS_NAMES, getattr(value, "places", ()), strict=False):
        if isinstance(value, GridTable) and at is not None:
            file[f"inputs/{key}_{name}"] = at
    return {"dataset": f"inputs/{key}"} | ({"smooth": True} if getattr(value, "smooth", 0) else {})
