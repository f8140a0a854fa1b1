"""Writing signals as a diffusion-weighted image of one voxel, with FSL's two files beside it."""

import gzip
import re
from pathlib import Path

import numpy as np

from blochtorrey.mri.acquisition.protocol import Protocol
from blochtorrey.readers.placement import Placement
from blochtorrey.runtime import files

_ENDING = re.compile(r"\.nii(\.gz)?$", re.I)
_MOST_IN_NIFTI_1 = 2**15 - 1
# Left-handed, so that FSL's directions are the voxel's own axes.
_PLAIN = Placement("", np.diag([-1.0, 1, 1, 1]), (1, 1, 1), is_oriented=True, has_unit=True)


def beside(path: Path) -> list[Path]:
    """The .bval and .bvec files that go with `path`; none unless it names a NIfTI image."""
    endings = (".bval", ".bvec") if _ENDING.search(path.name) else ()
    return [path.with_name(_ENDING.sub(ending, path.name)) for ending in endings]


def write_nifti(
    signal: np.ndarray, played: Protocol, placement: Placement | None, path: Path
) -> None:
    """For measurements along the problem's axes. The voxel lies as the problem's image does."""
    import nibabel  # slow to import, and seldom needed

    placement = placement or _PLAIN
    affine = _PLAIN.affine.copy()
    if placement.is_oriented:
        affine[:3, :3] = placement.affine[:3, :3] / placement.voxel
    kind = nibabel.Nifti1Image if len(signal) <= _MOST_IN_NIFTI_1 else nibabel.Nifti2Image
    image = kind(signal.reshape(1, 1, 1, -1), affine)
    if np.isnan(signal).any():
        image.header["descrip"] = "partial: the volumes that were not solved are NaN"
    content = image.to_bytes()
    directions = played.directions @ placement.to_problem("fsl")
    for target, rows in zip(beside(path), ([played.b], directions.T), strict=True):
        files.write_text(
            target, "".join(" ".join(f"{v:z.10g}" for v in row) + "\n" for row in rows)
        )
    with files.replacing(path) as temporary:
        temporary.write_bytes(gzip.compress(content) if path.suffix.lower() == ".gz" else content)
