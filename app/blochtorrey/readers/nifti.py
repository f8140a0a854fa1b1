"""Arrays from NIfTI images. The voxels keep their stored order, and their sizes are ignored."""

import gzip
import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from blochtorrey.errors import InputError

_GZIP_MARK = b"\x1f\x8b"
_LONGEST_HEADER = 540


def read_nifti(path: Path, dimension: int) -> np.ndarray:
    """The voxels of a .nii or .nii.gz file, scaled as its header says, with `dimension` axes."""
    from nibabel.spatialimages import HeaderDataError  # slow to import, and seldom needed

    try:
        with path.open("rb") as file:
            # Browsers unpack downloads and keep their names, so the ending proves nothing.
            is_packed = file.peek(2).startswith(_GZIP_MARK)
            stream = gzip.GzipFile(fileobj=file) if is_packed else file
            start = stream.read(_LONGEST_HEADER)
            header = _header(path, start)
            shape = _shape(path, header, dimension)
            content = start + stream.read()  # to the end, where gzip's checksum is
        return _values(path, header, content, shape)
    except EOFError:
        raise _damaged(path, "it is cut short") from None
    except (gzip.BadGzipFile, zlib.error, HeaderDataError) as error:
        raise _damaged(path, str(error)) from None
    except OSError as error:
        raise InputError(f"can't read the array file '{path}': {error.strerror}") from None


def _header(path: Path, start: bytes) -> Any:
    import nibabel

    for kind in (nibabel.Nifti1Header, nibabel.Nifti2Header):
        if kind.may_contain_header(start):
            # Its checks would print complaints about the geometry, which is not used.
            header = kind(start[: kind.sizeof_hdr], check=False)
            if header["magic"] == kind.single_magic:
                return header
    raise InputError(f"'{path}' is not a NIfTI image, or its header is damaged or cut short")


def _shape(path: Path, header: Any, dimension: int) -> tuple[int, ...]:
    shape = header.get_data_shape()
    if not 1 <= header["dim"][0] <= 7 or min(shape) < 1:
        raise _damaged(path, f"its header gives the shape {shape}")
    if math.prod(shape[3:]) > 1:
        raise InputError(
            f"'{path}' is a series of {math.prod(shape[3:])} volumes, with the shape {shape}; "
            "save the one that you want as an image of its own"
        )
    if math.prod(shape[dimension:]) > 1:
        raise InputError(
            f"'{path}' has the shape {shape}, but the domain is {dimension}D; an image's axes are "
            "x, y and z, and those that the domain lacks must have length 1"
        )
    return shape[:dimension]


def _values(path: Path, header: Any, content: bytes, shape: tuple[int, ...]) -> np.ndarray:
    try:
        dtype = header.get_data_dtype()
        # An offset that lies within the header stands for the first byte after it.
        offset = max(header.get_data_offset(), header.single_vox_offset)
    except (KeyError, ValueError, OverflowError):
        raise _damaged(path, "its header gives no type or place for the values") from None
    if dtype.kind not in "iuf":
        kind = header.get_value_label("datatype")
        raise InputError(f"'{path}' must hold one real number in each voxel, not {kind} values")
    size = offset + math.prod(shape) * dtype.itemsize
    if len(content) < size:
        raise _damaged(path, f"it is cut short, with {len(content)} of its {size} bytes")
    stored = np.frombuffer(content, dtype, math.prod(shape), offset).reshape(shape, order="F")
    slope, intercept = header.get_slope_inter()
    if slope is None or (slope, intercept) == (1, 0):
        return stored.astype(dtype.newbyteorder("="), order="C")
    return stored.astype(float, order="C") * slope + intercept


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"the NIfTI image '{path}' is damaged: {cause}")
