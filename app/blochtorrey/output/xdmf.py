"""The XDMF description that lets ParaView open a solution file."""

import html
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from blochtorrey.numerics.chunks import spans
from blochtorrey.output import saved
from blochtorrey.runtime import files

if TYPE_CHECKING:
    import h5py

SUFFIX = ".xdmf"
_POINTS, _CELLS = "mesh/points", "mesh/cells"
_CELL_TYPES = {1: "Polyvertex", 2: "Polyline", 4: "Quadrilateral", 8: "Hexahedron"}  # by corners
# A hexahedron's corners in XDMF's order. The first four make a quadrilateral, and two a line.
_CORNERS = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
_CELLS_AT_ONCE = 2**15


def beside(solution: Path) -> Path:
    """The path of the XDMF file that goes with a solution file."""
    return solution.with_suffix(SUFFIX)


def write_mesh(file: "h5py.File", axes: Sequence[np.ndarray]) -> None:
    """Adds the grid's points and cells to a file that already holds u, as an unstructured mesh.

    XDMF's structured meshes take x as the fastest index. In u it is the slowest, which would turn
    their cells inside out. Cells with a corner outside the region, where u is NaN, are left out. If
    that leaves none, the points inside stand in for them.
    """
    shape, dimension = tuple(len(axis) for axis in axes), len(axes)
    points = np.zeros((*shape, 3))
    for number, axis in enumerate(np.ix_(*axes)):
        points[..., number] = axis
    file.create_dataset(_POINTS, data=points.reshape(-1, 3), compression="gzip", compression_opts=1)

    inside = ~np.isnan(file["u"][0])
    corners = _CORNERS[: 2**dimension, :dimension]
    is_included = np.ones([n - 1 for n in shape], bool)
    for corner in corners:
        is_included &= inside[tuple(map(slice, corner, corner + is_included.shape))]
    if not is_included.any():
        # VTK refuses a mesh that has no elements at all.
        is_included, corners = inside if inside.any() else ~inside, corners[:1]
    included = np.flatnonzero(is_included)
    offsets = np.ravel_multi_index(tuple(corners.T), shape)
    cells = file.create_dataset(
        _CELLS,
        (len(included), len(offsets)),
        f"i{_index_bytes(shape)}",
        chunks=(min(len(included), _CELLS_AT_ONCE), len(offsets)),
        shuffle=True,
        compression="gzip",
        compression_opts=1,
    )
    for part in spans(len(included), _CELLS_AT_ONCE):
        lowest = np.unravel_index(included[part], is_included.shape)
        cells[part] = np.add.outer(np.ravel_multi_index(lowest, shape), offsets)


def write_description(solution: Path, times: np.ndarray, shape: tuple[int, ...]) -> None:
    """Writes the XDMF file beside `solution`, with one grid for each of the `times`."""

    def words(*numbers: int) -> str:
        return " ".join(map(str, numbers))

    def stored(dataset: str, *sizes: int, kind: str = "Float", precision: int = 8) -> str:
        return (
            f'<DataItem Dimensions="{words(*sizes)}" NumberType="{kind}" Precision="{precision}" '
            f'Format="HDF">{_reference(solution.name)}:/{dataset}</DataItem>'
        )

    rank, points = len(shape) + 1, math.prod(shape)
    with saved.opened(solution) as file:
        cells, corners = file[_CELLS].shape
    mesh = (
        f' <Topology TopologyType="{_CELL_TYPES[corners]}" NumberOfElements="{cells}" '
        f'NodesPerElement="{corners}">'
        f"{stored(_CELLS, cells, corners, kind='Int', precision=_index_bytes(shape))}</Topology>\n"
        f' <Geometry GeometryType="XYZ">{stored(_POINTS, points, 3)}</Geometry>\n'
    )
    grids = (
        f'<Grid Name="level {level}" GridType="Uniform"><Time Value="{time!r}"/>\n{mesh}'
        f' <Attribute Name="u" AttributeType="Scalar" Center="Node">\n'
        f'  <DataItem ItemType="HyperSlab" Dimensions="{points}">\n'
        f'   <DataItem Dimensions="3 {rank}" NumberType="Int" Format="XML">'
        f"{words(level, *(0,) * len(shape), *(1,) * rank, 1, *shape)}</DataItem>\n"
        f"   {stored('u', len(times), *shape)}\n"
        f"  </DataItem>\n </Attribute>\n</Grid>\n"
        for level, time in enumerate(times.tolist())
    )
    files.write_text(
        beside(solution),
        '<?xml version="1.0" encoding="UTF-8"?>\n<Xdmf Version="2.0"><Domain>\n'
        '<Grid Name="solution" GridType="Collection" CollectionType="Temporal">\n'
        f"{''.join(grids)}</Grid>\n</Domain></Xdmf>\n",
    )


def _index_bytes(shape: tuple[int, ...]) -> int:
    return 4 if math.prod(shape) < 2**31 else 8


def _reference(name: str) -> str:
    """A file's `name` as XDMF refers to it, with FILE: in front where VTK would misread it.

    VTK trims a reference, and takes the text before a first colon for a kind of storage if another
    colon follows, or if it is a word such as "core".
    """
    is_safe = re.fullmatch(r"[!-9;-~][^:]*", name) and "." in name
    return html.escape(name if is_safe else f"FILE:{name}", quote=False)
