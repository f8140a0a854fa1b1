"""The XDMF description that lets ParaView open a solution file."""

from collections.abc import Sequence
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

SUFFIX = ".xdmf"
_MESH = "mesh/points"


def write_mesh(file: Any, axes: Sequence[np.ndarray]) -> None:
    """XDMF's rectilinear meshes take x as the fastest index, and u has it slowest, so each point's
    position is spelt out."""
    shape = tuple(len(axis) for axis in axes)
    points = np.zeros((*shape, 3))
    for number, axis in enumerate(np.ix_(*axes)):
        points[..., number] = axis
    file.create_dataset(_MESH, data=points.reshape(-1, 3), compression="gzip", compression_opts=1)


def description(file_name: str, times: np.ndarray, shape: tuple[int, ...]) -> str:
    def words(*numbers: Any) -> str:
        return " ".join(map(str, numbers))

    def stored(dataset: str, *sizes: int) -> str:
        return (
            f'<DataItem Dimensions="{words(*sizes)}" NumberType="Float" Precision="8" '
            f'Format="HDF">{escape(file_name)}:/{dataset}</DataItem>'
        )

    rank, mesh = len(shape) + 1, words(*(1,) * (3 - len(shape)), *shape)
    grids = (
        f'<Grid Name="level {level}" GridType="Uniform"><Time Value="{time!r}"/>\n'
        f' <Topology TopologyType="3DSMesh" Dimensions="{mesh}"/>\n'
        f' <Geometry GeometryType="XYZ">{stored(_MESH, int(np.prod(shape)), 3)}</Geometry>\n'
        f' <Attribute Name="u" AttributeType="Scalar" Center="Node">\n'
        f'  <DataItem ItemType="HyperSlab" Dimensions="{mesh}">\n'
        f'   <DataItem Dimensions="3 {rank}" NumberType="Int" Format="XML">'
        f"{words(level, *(0,) * len(shape), *(1,) * rank, 1, *shape)}</DataItem>\n"
        f"   {stored('u', len(times), *shape)}\n"
        f"  </DataItem>\n </Attribute>\n</Grid>\n"
        for level, time in enumerate(times.tolist())
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<Xdmf Version="2.0"><Domain>\n'
        '<Grid Name="solution" GridType="Collection" CollectionType="Temporal">\n'
        f"{''.join(grids)}</Grid>\n</Domain></Xdmf>\n"
    )
