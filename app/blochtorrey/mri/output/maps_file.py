"""Writing the signal by starting point to HDF5."""

import json
from contextlib import ExitStack
from pathlib import Path

import blochtorrey
from blochtorrey.checks import AXIS_NAMES
from blochtorrey.mri.result import SignalResult
from blochtorrey.output.endings import HDF5, require_ending
from blochtorrey.output.new_hdf5 import NewHdf5
from blochtorrey.runtime import files

FORMAT_VERSION = 1


def check_target(path: Path) -> None:
    import h5py  # noqa: F401  (a broken installation then shows before the solve)

    files.check_writable(path)
    require_ending(path, "a signal is saved as HDF5 or NIfTI", (*HDF5, ".nii", ".nii.gz"))


def write_maps(result: SignalResult, path: Path) -> None:
    """Writes the maps and signals, replacing any earlier file atomically. Call it on one rank."""
    with files.replacing(path) as temporary, ExitStack() as cleanup:
        hdf5 = NewHdf5(temporary)
        cleanup.callback(hdf5.abandon)
        for name in ("maps", "signal", "phase", "b", "directions"):
            hdf5.file[name] = getattr(result, name)
        for name, shares in result.compartments.items():
            hdf5.file[f"compartments/{name}"] = shares
        for name, points in zip(AXIS_NAMES, result.axes, strict=False):
            hdf5.file[name] = points
        hdf5.file.attrs["format_version"] = FORMAT_VERSION
        hdf5.file.attrs["blochtorrey_version"] = blochtorrey.__version__
        hdf5.file.attrs["report"] = json.dumps(result.report)
        if result.report["partial"]:
            hdf5.file.attrs["partial"] = True
        hdf5.close()
