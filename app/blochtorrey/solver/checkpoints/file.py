"""A checkpoint on disk: a ZIP archive of `header.json` and .npy arrays, each with a checksum.

Rank 0 reads and writes whole levels, a few at a time, so the file knows nothing of the ranks.
"""

import io
import json
import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from blochtorrey.discrete.equation import Equation
from blochtorrey.errors import InputError
from blochtorrey.numerics.chunks import spans
from blochtorrey.parallel.layout import Layout
from blochtorrey.runtime import files
from blochtorrey.runtime.petsc import on_root, shared_errors
from blochtorrey.solver.snapshots import Store

FORMAT_VERSION = 1
_HEADER, _SNAPSHOTS, _SNAPSHOT_TIMES = "header.json", "kept", "kept_times"
_VALUES_AT_ONCE = 2**19


@dataclass(frozen=True)
class Checkpoint:
    """The state of a run between two windows."""

    time: float  # of the last level solved
    facts: dict[str, Any]
    shared: dict[str, np.ndarray]  # the same on every rank
    by_point: dict[str, np.ndarray]  # this rank's part, indexed [level, point]


def _parts(count: int, layout: Layout) -> Iterator[slice]:
    return spans(count, _VALUES_AT_ONCE // math.prod(layout.points))


def write(
    path: Path, identity: dict[str, Any], state: Checkpoint, snapshots: Store, equation: Equation
) -> None:
    """Saves `state` and the `snapshots` so far. It appears whole or not at all. Collective."""
    layout, is_root = equation.layout, equation.comm.rank == 0

    def of_state(values: np.ndarray, part: slice) -> np.ndarray | None:
        whole = np.empty((part.stop - part.start, *layout.points)) if is_root else None
        layout.collect(values[part], whole, everywhere=False)
        return whole

    def of_snapshots(part: slice) -> np.ndarray | None:
        whole = snapshots.collect(np.arange(part.start, part.stop), everywhere=False)
        return None if whole is None else whole[(slice(None), *equation.result_grid.unknown)]

    sources: dict[str, tuple[int, Callable[[slice], np.ndarray | None]]] = {
        name: (len(values), partial(of_state, values)) for name, values in state.by_point.items()
    }
    sources[_SNAPSHOTS] = snapshots.count, of_snapshots
    shared = {**state.shared, _SNAPSHOT_TIMES: snapshots.times}
    header = {
        "format_version": FORMAT_VERSION,
        "problem": identity,
        "time": state.time,
        "facts": state.facts,
        "shared": list(shared),
        "levels": {name: count for name, (count, _) in sources.items()},
    }

    @contextmanager
    def writing() -> Iterator[None]:
        with shared_errors(layout.comm), files.write_errors(path):
            yield

    with ExitStack() as open_files:
        with writing():
            if is_root:
                temporary = open_files.enter_context(files.replacing(path, owner=path))
                archive = open_files.enter_context(zipfile.ZipFile(temporary, "w"))
                archive.writestr(_HEADER, json.dumps(header))
                for name, values in shared.items():
                    _write_array(archive, name, values)
        for name, (count, levels) in sources.items():
            for part in _parts(count, layout):
                whole = levels(part)
                with writing():
                    if whole is not None:
                        _write_array(archive, f"{name}/{part.start}", whole)
        with writing():
            open_files.close()


def _write_array(archive: zipfile.ZipFile, name: str, values: np.ndarray) -> None:
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        np.lib.format.write_array(member, np.ascontiguousarray(values), allow_pickle=False)


class Reader:
    """Reads the checkpoint at `path`, within a `with` block. Collective throughout."""

    def __init__(self, path: Path, equation: Equation) -> None:
        self._path, self._open_files = path, ExitStack()
        self._layout, self._of_results = equation.layout, equation.result_grid.layout

    def __enter__(self) -> Self:
        self._header = on_root(self._layout.comm, self._open)
        self.identity: dict[str, Any] = self._header["problem"]
        return self

    def __exit__(self, *exception: object) -> None:
        self._open_files.close()

    def checkpoint(self) -> Checkpoint:
        header, layout = self._header, self._layout
        shared = {name: self._shared(name) for name in header["shared"]}
        by_point = {}
        for name in sorted(header["levels"].keys() - {_SNAPSHOTS}):
            by_point[name] = np.empty((header["levels"][name], layout.size))
            for first, values in self._levels(name, layout):
                by_point[name][first : first + len(values)] = layout.by_level(values)
        return Checkpoint(header["time"], header["facts"], shared, by_point)

    def refill(self, store: Store) -> None:
        """Gives `store` the snapshots that were taken before the checkpoint."""
        snapshots = self._shared(_SNAPSHOT_TIMES)
        if len(snapshots) != len(store.times) or not np.allclose(snapshots, store.times, 1e-12, 0):
            raise InputError(
                f"the checkpoint '{self._path}' kept other levels; give the same times or "
                "-keep_every as the run that wrote it"
            )
        for _, values in self._levels(_SNAPSHOTS, self._of_results):
            store.append(values)

    def _shared(self, name: str) -> np.ndarray:
        return on_root(self._layout.comm, partial(self._array, name))

    def _levels(self, name: str, layout: Layout) -> Iterator[tuple[int, np.ndarray]]:
        """This rank's box of each group of levels, with the index of its first."""
        first = 0
        while first < self._header["levels"][name]:
            with shared_errors(layout.comm):
                whole = self._array(f"{name}/{first}") if layout.comm.rank == 0 else None
            values = np.empty(
                (layout.comm.bcast(None if whole is None else len(whole)), *layout.shape)
            )
            layout.spread(whole, values)
            yield first, values
            first += len(values)

    def _open(self) -> dict[str, Any]:
        with self._reading():
            self._archive = self._open_files.enter_context(zipfile.ZipFile(self._path))
            header = json.loads(self._archive.read(_HEADER))
            version = header["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(
                f"the checkpoint '{self._path}' has format version {version} and this release "
                f"reads up to {FORMAT_VERSION}; upgrade blochtorrey"
            )
        return header

    def _array(self, name: str) -> np.ndarray:
        with self._reading():
            # Read whole, so that the checksum is tested before anything is believed.
            content = io.BytesIO(self._archive.read(f"{name}.npy"))
            return np.lib.format.read_array(content, allow_pickle=False)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
            raise InputError(
                f"can't read the checkpoint '{self._path}': {error.strerror}"
            ) from None
        except MemoryError:
            raise
        except Exception:  # damage can make the ZIP reader raise nearly anything
            raise InputError(f"'{self._path}' is damaged, or is not a checkpoint") from None
