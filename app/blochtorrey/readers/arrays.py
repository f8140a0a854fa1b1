"""Arrays from .npy, NIfTI and CSV files."""

from pathlib import Path

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.readers.csv.arrays import read_csv
from blochtorrey.readers.nifti import read_nifti

_NIFTI_ENDINGS = (".nii", ".nii.gz")


def read_array(path: Path, dimension: int) -> np.ndarray:
    """The array in a .npy, NIfTI or CSV file, for a domain with `dimension` axes."""
    if path.suffix.lower() == ".npy":
        return _read_npy(path)
    if path.name.lower().endswith(_NIFTI_ENDINGS):
        return read_nifti(path, dimension)
    if dimension == 3:
        raise InputError(f"'{path}': a CSV file holds one or two axes; use .npy in 3D, or NIfTI")
    return read_csv(path, dimension)


def _read_npy(path: Path) -> np.ndarray:
    try:
        return np.lib.format.open_memmap(path, mode="r")  # each rank then reads only its share
    except OSError as error:
        raise InputError(f"can't read the array file '{path}': {error.strerror}") from None
    except (ValueError, EOFError) as error:
        raise InputError(f"'{path}' is not a .npy file of numbers: {error}") from None
