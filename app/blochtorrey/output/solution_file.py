"""Writing a solution to HDF5. Rank 0 takes a few levels at a time, never the whole."""

import json
import numbers
import os
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import blochtorrey
from blochtorrey.errors import InputError
from blochtorrey.model import checks
from blochtorrey.numerics.chunks import spans
from blochtorrey.output import files, xdmf
from blochtorrey.output.new_hdf5 import new_hdf5
from blochtorrey.output.saved import FORMAT_VERSION
from blochtorrey.runtime.petsc import PETSc, logged, on_root, shared_errors
from blochtorrey.solver import accuracy
from blochtorrey.solver.solution import Record, Solution, record_of

_DATA_KEYS = ("kappa", "initial", "source", "exact", "reaction", "boundary")
_VALUES_AT_ONCE = 2**19


def save(solution: Solution, path: str | os.PathLike[str], keep_every: int = 1) -> None:
    """Collective: writes `path` and an XDMF file beside it, with every `keep_every`-th level and
    the last. An earlier file of that name stays untouched until the new one is complete."""
    record, target = record_of(solution), Path(path)
    keep_every = checks.whole_number("keep_every", keep_every, 1)
    on_root(record.levels.grid.comm, lambda: check_target(target))
    write_solution(record, target, keep_every)
    write_xdmf(record, target, keep_every)


def check_target(path: Path) -> None:
    files.check_writable(path)
    if path.suffix.lower() == xdmf.SUFFIX:
        raise InputError(f"'{path}' is the XDMF file's name; name the HDF5 file, as in u.h5")
    files.check_writable(xdmf.beside(path))


def write_solution(
    record: Record, path: Path, keep_every: int = 1, example: str | None = None, viewer: bool = True
) -> None:
    """Collective. With `viewer`, the file also gets the mesh that `write_xdmf` refers to."""
    grid = record.levels.grid
    comm, kept = grid.comm, _kept_levels(grid.sizes.nt, keep_every)
    shape = tuple(len(axis) for axis in grid.axes)
    final_error = accuracy.final_error(record.levels)
    with logged("BTWrite"), ExitStack() as open_files:
        with shared_errors(comm), files.write_errors(path):
            if comm.rank == 0:
                temporary = open_files.enter_context(files.replacing(path))
                file = open_files.enter_context(new_hdf5(temporary))
                _write_description(file, record, kept, example)
                file.attrs["keep_every"] = keep_every
                if final_error is not None:
                    file["diagnostics/final_error"] = final_error
                u = file.create_dataset("u", (len(kept), *shape), float)
        for part in spans(len(kept), _VALUES_AT_ONCE // int(np.prod(shape))):
            values = record.levels.collect(kept[part], everywhere=False)
            with shared_errors(comm), files.write_errors(path):
                if comm.rank == 0:
                    u[part] = values
        with shared_errors(comm), files.write_errors(path):
            if comm.rank == 0 and viewer:
                xdmf.write_mesh(file, grid.axes)
            open_files.close()


def write_xdmf(record: Record, solution: Path, keep_every: int = 1) -> None:
    """Collective: writes the XDMF file for what `write_solution` has put in `solution`."""
    grid = record.levels.grid
    times = grid.main.times[_kept_levels(grid.sizes.nt, keep_every)]
    shape = tuple(len(axis) for axis in grid.axes)
    on_root(grid.comm, lambda: xdmf.write_description(solution, times, shape))


def _kept_levels(nt: int, keep_every: int) -> np.ndarray:
    return np.array([*range(0, nt, keep_every), nt])


def _write_description(
    file: h5py.File, record: Record, kept: np.ndarray, example: str | None
) -> None:
    grid = record.levels.grid
    problem = grid.problem
    file["t"] = grid.main.times[kept]
    for name, axis in zip(checks.AXIS_NAMES, grid.axes, strict=False):
        file[name] = axis
    for name, values in record.diagnostics.items():
        file[f"diagnostics/{name}"] = values
    if "error_max" in record.diagnostics:
        file["diagnostics/error_t"] = grid.main.times[1:]
    attributes = {
        "format_version": FORMAT_VERSION,
        "blochtorrey_version": blochtorrey.__version__,
        "petsc_version": ".".join(map(str, PETSc.Sys.getVersion())),
        **{key: _stored(file, key, getattr(problem, key)) for key in _DATA_KEYS},
        "alpha": problem.alpha,
        "beta": np.asarray(problem.beta, dtype=float).tolist(),
        "domain": problem.domain,
        "t_final": problem.t_final,
        "time_mesh": problem.time_mesh or "uniform",
        "grading": grid.grading,
        "example": example,
        "nx": grid.sizes.nx,
        "nt": grid.sizes.nt,
        "options": record.options,
        "report": record.report,
    }
    for key, value in attributes.items():
        if (plain := _plain(value)) is not None:
            is_native = isinstance(plain, str) or _is_numeric(plain)
            file.attrs[key] = plain if is_native else json.dumps(plain)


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


def _stored(file: h5py.File, key: str, value: Any) -> Any:
    """What stands for `value`. Arrays go into the file; of a callable only the name can be kept."""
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
    if key == "kappa" and isinstance(value, list | tuple):
        return [_stored(file, f"{key}_{i}", item) for i, item in enumerate(value)]
    file[f"inputs/{key}"] = np.asarray(value)
    return {"dataset": f"inputs/{key}"}
