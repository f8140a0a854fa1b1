"""Writing a solution to HDF5. Rank 0 takes a few levels at a time, never the whole."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from blochtorrey import checks
from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.timeline import Instants
from blochtorrey.errors import InputError
from blochtorrey.numerics.chunks import spans
from blochtorrey.output import saved, xdmf
from blochtorrey.output.description import describe
from blochtorrey.output.endings import HDF5, require_ending
from blochtorrey.output.new_hdf5 import NewHdf5
from blochtorrey.runtime import files
from blochtorrey.runtime.petsc import Comm, logged, on_root, shared_errors
from blochtorrey.solver.snapshots import Deferred, every_level, with_faces
from blochtorrey.solver.solution import Record, Solution, record_of

_VALUES_AT_ONCE = 2**19


def save(solution: Solution, path: str | os.PathLike[str], keep_every: int = 1) -> None:
    """Writes `solution` to the HDF5 file `path`, with an XDMF file beside it. Collective.

    It holds every `keep_every`-th level and the last. An earlier file of that name stays untouched
    until the new one is complete.
    """
    record, target = record_of(solution), Path(path)
    keep_every = checks.whole_number("keep_every", keep_every, 1)
    on_root(record.comm, lambda: check_target(target))
    write_solution(record, target, keep_every)
    write_xdmf(record, target, keep_every)


def check_target(path: Path) -> None:
    import h5py  # noqa: F401  (a broken installation then shows before the solve)

    files.check_writable(path)
    if path.suffix.lower() == xdmf.SUFFIX:
        raise InputError(f"'{path}' is the XDMF file's name; name the HDF5 file, as in u.h5")
    require_ending(path, "a solution is saved as HDF5", HDF5)
    files.check_writable(xdmf.beside(path))


def write_solution(
    record: Record, path: Path, keep_every: int = 1, example: str | None = None, viewer: bool = True
) -> None:
    """Writes the HDF5 file, with `viewer` also the mesh that `write_xdmf` refers to. Collective."""
    snapshots = every_level(len(record.levels.times) - 1, keep_every)
    with ExitStack() as cleanup:
        draft = _Draft(record.mesh, record.comm, record.levels.times[snapshots], path, cleanup)
        for chunk in draft.chunks(len(snapshots)):
            draft.put(chunk.start, record.levels.collect(snapshots[chunk], everywhere=False))
        draft.finish(record, keep_every, example, viewer)


def write_xdmf(record: Record, solution: Path, keep_every: int = 1) -> None:
    """Collective: writes the XDMF file for what `write_solution` has put in `solution`."""
    times = record.levels.times[every_level(len(record.levels.times) - 1, keep_every)]
    on_root(record.comm, lambda: xdmf.write_description(solution, times))


def _shape(mesh: Mesh) -> tuple[int, ...]:
    return tuple(len(axis.points) for axis in mesh.axes)


class _Draft:
    """A solution file under a temporary name, which `cleanup` removes unless it is finished.

    Every method is collective, and raises on every rank.
    """

    def __init__(
        self,
        mesh: Mesh,
        comm: Comm,
        times: np.ndarray,
        path: Path,
        cleanup: ExitStack,
        owner: Path | None = None,
    ) -> None:
        self._comm, self._path, self._shape = comm, path, _shape(mesh)
        self._is_finished = False
        with self._writing():
            if comm.rank == 0:
                self._temporary = cleanup.enter_context(files.draft(path, owner))
                self._hdf5 = NewHdf5(self._temporary)
                cleanup.callback(self._hdf5.abandon)
                self._hdf5.file["t"] = times
                self._u = self._hdf5.file.create_dataset("u", (len(times), *self._shape), float)

    def chunks(self, count: int) -> Iterator[slice]:
        return spans(count, _VALUES_AT_ONCE // math.prod(self._shape))

    def put(self, first: int, whole: np.ndarray | None) -> None:
        with self._writing():
            if whole is not None:
                self._u[first : first + len(whole)] = whole
                self._hdf5.check()

    def get(self, indices: np.ndarray) -> np.ndarray | None:
        with self._writing():
            if self._comm.rank == 0 and self._is_finished:
                with saved.opened(self._path) as file:
                    return file["u"][indices]
            return self._u[indices] if self._comm.rank == 0 else None

    def finish(self, record: Record, keep_every: int, example: str | None, viewer: bool) -> None:
        with self._writing():
            if self._comm.rank == 0:
                describe(self._hdf5.file, record, keep_every, example)
                if viewer:
                    axes = [axis.points for axis in record.mesh.axes]
                    xdmf.write_mesh(self._hdf5.file, axes, record.problem.domain)
                self._hdf5.close()
                files.publish(self._temporary, self._path)
        self._is_finished = True

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with logged("BTWrite"), shared_errors(self._comm), files.write_errors(self._path):
            yield


class StreamedSnapshots:
    """Snapshots that go to a solution file as they are solved, and so take no memory.

    If writing fails the solve goes on, for the sake of its report, and `finish` raises the error.
    """

    def __init__(
        self,
        equation: Equation,
        instants: Instants,
        path: Path,
        cleanup: ExitStack,
        owner: Path | None,
    ) -> None:
        self._grid, self._boundary = equation.result_grid, equation.data.boundary
        self._instants, self.times, self.count = instants, instants.times, 0
        self._draft = _Draft(self._grid.mesh, equation.comm, self.times, path, cleanup, owner)
        self._error: files.WriteError | None = None

    def append(self, values: np.ndarray | Deferred) -> None:
        first, self.count = self.count, self.count + len(values)
        try:
            for chunk in self._draft.chunks(len(values)) if self._error is None else ():
                at = self._instants[first : self.count][chunk]
                whole = with_faces(self._grid, self._boundary, at, values[chunk].__getitem__, False)
                self._draft.put(first + chunk.start, whole)
        except files.WriteError as error:
            self._error = error
            if self._grid.layout.comm.rank == 0:
                print(f"blochtorrey: warning: {error}", file=sys.stderr, flush=True)

    def collect(self, indices: np.ndarray, everywhere: bool) -> np.ndarray | None:
        if self._error is not None:
            raise self._error
        whole = self._draft.get(indices)
        return self._grid.layout.comm.bcast(whole) if everywhere else whole

    def finish(self, record: Record, keep_every: int, example: str | None) -> None:
        if self._error is not None:
            raise self._error
        self._draft.finish(record, keep_every, example, viewer=True)
