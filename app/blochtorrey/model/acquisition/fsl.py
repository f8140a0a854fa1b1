"""FSL's files of b-values and directions."""

from pathlib import Path

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.model.acquisition.number_rows import numbers_of, read_number_rows


def read_fsl(bval: Path, bvec: Path) -> tuple[np.ndarray, np.ndarray]:
    """The b-values, and the directions as [measurement, 3]. Either file may be transposed."""
    b = np.concatenate(_rows(bval, "bval file"))
    rows = _rows(bvec, "bvec file")
    lengths = sorted({len(row) for row in rows})
    if (len(rows), lengths) not in ((3, [len(b)]), (len(b), [3])):
        shapes = " or ".join(dict.fromkeys([f"3 rows of {len(b)}", f"{len(b)} rows of 3"]))
        raise InputError(
            f"the bval file '{bval}' has {len(b)} values, so the bvec file '{bvec}' needs "
            f"{shapes}, not {len(rows)} of " + " or ".join(map(str, lengths))
        )
    vectors = np.array(rows)
    is_transposed = len(rows) != 3
    if vectors.shape == (3, 3):  # FSL's own layout, unless the other has more unit vectors
        is_transposed = _unit_count(vectors[b > 0]) > _unit_count(vectors.T[b > 0])
    return b, vectors if is_transposed else vectors.T


def _rows(path: Path, kind: str) -> list[list[float]]:
    rows = [numbers_of(path, row) for row in read_number_rows(path, kind)]
    if not rows:
        raise InputError(f"the {kind} '{path}' holds no numbers")
    return rows


def _unit_count(vectors: np.ndarray) -> int:
    return int(np.isclose(np.linalg.norm(vectors, axis=1), 1, atol=0.01).sum())
