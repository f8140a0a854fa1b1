"""Reading solution files. This needs neither PETSc nor MPI."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from blochtorrey.checks import AXIS_NAMES
from blochtorrey.errors import InputError
from blochtorrey.model.probes import checked_places
from blochtorrey.model.times import values_at
from blochtorrey.numerics.interpolation import stencil
from blochtorrey.numerics.point_values import Line, Places

if TYPE_CHECKING:
    import h5py

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class SavedSolution:
    """A solution read from a file by `load`, with its times `t` and the points of its `axes`."""

    t: np.ndarray
    axes: tuple[np.ndarray, ...]
    u: np.ndarray  # [t, x, y, z]
    report: dict[str, Any]
    attributes: dict[str, Any]
    _breaks: tuple[float, ...] = field(default=(), repr=False)
    integral: np.ndarray | None = None  # ∫u at each time; None if the file doesn't hold it
    integrals: dict[str, np.ndarray] = field(default_factory=dict)  # the same by compartment
    _labels: np.ndarray | None = field(default=None, repr=False)  # each point's compartment

    def gather(self) -> np.ndarray:
        """Returns `u`, so that code written for a `Solution` works here too."""
        return self.u

    def at(self, times: float | Sequence[float], points: Any = None) -> np.ndarray:
        """u at any `times`, and perhaps `points`, interpolated as in `Solution.at`."""
        power = self.attributes["alpha"] if self.attributes["time_mesh"] == "graded" else 1.0
        between = partial(stencil, self.t, power=power, breaks=self._breaks)
        stencils = None if "times" in self.attributes else between
        if points is None:
            return values_at(times, self.t, stencils, self.u.__getitem__)
        domain, betas = (
            self.attributes["domain"],
            np.resize(self.attributes["beta"], len(self.axes)),
        )
        places = checked_places("points", points, domain)
        lines = [
            Line(x, low, high, b)
            for x, (low, high), b in zip(self.axes, domain, betas, strict=True)
        ]
        among = Places(lines, places, self._labels, self._holders(places))
        return values_at(times, self.t, stencils, lambda i: among.values(self.u[i]))

    def _holders(self, places: np.ndarray) -> np.ndarray | None:
        """The file knows the compartments only at the points, so the nearest inside decides."""
        if self._labels is None:
            return None
        pairs = zip(self.axes, places.T, strict=True)
        nearest = tuple(np.searchsorted((x[1:] + x[:-1]) / 2, at) for x, at in pairs)
        _, inside = ndimage.distance_transform_edt(self._labels < 0, return_indices=True)
        return np.asarray(self._labels[tuple(along[nearest] for along in inside)])


def _open_to_read(path: str | os.PathLike[str]) -> "h5py.File":
    import h5py

    # Locks come first, since HDF5 refuses to open one file both with and without them.
    try:
        return h5py.File(path, "r")
    except BlockingIOError:  # another program is writing to it
        raise
    except OSError:  # a file system without locks may answer with any error number
        return h5py.File(path, "r", locking=False)


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[Any]:
    """Opens a solution file with h5py. An unreadable, foreign or newer one is an InputError."""
    try:
        with _open_to_read(path) as file:
            version = file.attrs.get("format_version")
            if version is not None and {"maps", "b"} <= file.keys():
                raise InputError(
                    f"'{path}' holds the maps of blochtorrey signal, not a solution; "
                    "read them with h5py"
                )
            if not isinstance(version, np.integer) or not {"t", "x", "u"} <= file.keys():
                raise InputError(f"'{path}' is not a blochtorrey solution file")
            if version > FORMAT_VERSION:
                raise InputError(
                    f"'{path}' has format version {version} and this release reads up to "
                    f"{FORMAT_VERSION}; upgrade blochtorrey"
                )
            yield file
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else "it is damaged, or not an HDF5 file"
        raise InputError(f"can't read the solution file '{path}': {cause}") from None


def axes_of(file: Any) -> tuple[np.ndarray, ...]:
    return tuple(file[name][:] for name in AXIS_NAMES if name in file)


def integrals_of(file: Any) -> dict[str, np.ndarray]:
    """∫u over each compartment, in the problem's order."""
    names = (each["name"] for each in json.loads(file.attrs.get("compartments", "[]")))
    return {name: file["diagnostics/integrals"][name][:] for name in names}


def labels_of(file: Any) -> np.ndarray | None:
    """The number of each point's compartment, or −1 outside; None if there are no compartments."""
    return file["compartment"][:] if "compartment" in file else None


def load(path: str | os.PathLike[str], levels: slice = slice(None)) -> SavedSolution:
    """The solution in `path`; `levels` picks among its levels, as `slice(-1, None)` does."""
    with opened(path) as file:
        attributes = {
            key: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            for key, value in file.attrs.items()
        }
        report = json.loads(attributes.pop("report", "{}"))
        breaks = tuple(file.get("diagnostics/breaks", np.zeros(0))[:].tolist())
        integral = file["diagnostics/integral"][levels] if "diagnostics/integral" in file else None
        t, u = file["t"][levels], file["u"][levels]
        integrals = {name: values[levels] for name, values in integrals_of(file).items()}
        return SavedSolution(
            t, axes_of(file), u, report, attributes, breaks, integral, integrals, labels_of(file)
        )
