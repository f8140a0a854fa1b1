"""The XDMF file, read as ParaView reads it."""

from xml.etree import ElementTree

import h5py
import numpy as np
import pytest

from blochtorrey import Problem, save, solve
from blochtorrey.model.examples import example
from blochtorrey.output import xdmf


def read_xdmf(path, level):
    """The cells' corners and u there. A reference is [storage:]file:dataset, and is trimmed."""
    grid = ElementTree.parse(path).findall(".//Grid[@GridType='Uniform']")[level]

    def array(item):
        name, dataset = item.text.lstrip(" é").rsplit(":", 1)
        with h5py.File(path.with_name(name.split(":", 1)[-1])) as file:
            assert file[dataset].shape == tuple(map(int, item.get("Dimensions").split()))
            assert file[dataset].dtype.itemsize == int(item.get("Precision"))
            return file[dataset][:]

    slab, values = grid.findall("Attribute/DataItem/DataItem")
    start, _, count = np.array(slab.text.split(), dtype=int).reshape(3, -1)
    u = array(values)[tuple(map(slice, start, start + count))].ravel()
    cells = array(grid.find("Topology/DataItem"))
    return grid, array(grid.find("Geometry/DataItem"))[cells], u[cells]


# The corners of VTK_HEXAHEDRON, in its order. VTK_QUAD has the first four, and VTK_LINE two.
UNIT_CELL = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


@pytest.mark.parametrize(
    ("axes", "kind"), [(1, "Polyline"), (2, "Quadrilateral"), (3, "Hexahedron")]
)
def test_xdmf_cells_are_right_side_out_with_each_value_at_its_point(tmp_path, axes, kind):
    ramp, nx = " + ".join(["x", "10*y", "100*z"][:axes]), (2, 4, 3)[:axes]
    faces = {f"{axis}_{end}": ramp for axis in "xyz"[:axes] for end in ("min", "max")}
    domain = [(0, 1), (0, 2), (0, 3)][:axes]
    problem = Problem(alpha=1, beta=2, domain=domain, initial=ramp, boundary=faces, source=1)
    solution = solve(problem, nx, 2)
    save(solution, tmp_path / "u.h5")
    grid, corners, u = read_xdmf(tmp_path / "u.xdmf", 0)
    assert grid.find("Topology").get("TopologyType") == kind
    assert u == pytest.approx(corners @ [1, 10, 100])
    cell = np.multiply(UNIT_CELL[: 2**axes], [0.5, 0.5, 1])
    assert np.allclose(corners - corners[:, :1], cell)
    assert len(np.unique(corners[:, 0], axis=0)) == len(corners) == np.prod(nx)
    grid, _, u = read_xdmf(tmp_path / "u.xdmf", 1)
    assert float(grid.find("Time").get("Value")) == 0.5
    assert set(u.flat) == set(solution.level(1).flat)


@pytest.mark.parametrize("name", ["12:30.h5", "a:b:c.h5", "a&b <c>.h5", "été.h5", " u.h5"])
def test_xdmf_finds_a_solution_of_any_name(tmp_path, name):
    solution = solve(example("1"), 4, 2)
    save(solution, tmp_path / name)
    u = read_xdmf((tmp_path / name).with_suffix(".xdmf"), 2)[2]
    assert (u[:, 0] == solution.level(2)[:-1]).all()


def cells_in_region(folder, inside):
    """The kind of cell and the cells' corners, for a file on whole-number points."""
    axes = [np.arange(float(n)) for n in inside.shape]
    ramp = sum(10**number * axis for number, axis in enumerate(np.ix_(*axes)))
    with h5py.File(folder / "u.h5", "w") as file:
        file.attrs["format_version"] = 1
        file.update(t=[0.0], u=np.where(inside, ramp, np.nan)[None], x=axes[0])
        xdmf.write_mesh(file, axes)
    xdmf.write_description(folder / "u.h5", np.zeros(1), inside.shape)
    grid, corners, u = read_xdmf(folder / "u.xdmf", 0)
    topology = grid.find("Topology")
    assert (int(topology.get("NumberOfElements")), int(topology.get("NodesPerElement"))) == u.shape
    assert (u == corners @ [1, 10, 100]).all()
    return topology.get("TopologyType"), corners[..., : inside.ndim].astype(int)


@pytest.mark.parametrize("shape", [(20,), (7, 5), (4, 6, 5)])
def test_xdmf_has_just_the_cells_whose_corners_are_all_in_the_region(tmp_path, shape):
    inside = np.random.default_rng(1).random(shape) < 0.85
    whole = [
        list(lowest)
        for lowest in np.ndindex(*[n - 1 for n in shape])
        if inside[tuple(slice(i, i + 2) for i in lowest)].all()
    ]
    assert 0 < len(whole) < np.prod(np.subtract(shape, 1))
    assert cells_in_region(tmp_path, inside)[1][:, 0].tolist() == whole


def test_xdmf_shows_the_points_of_a_region_too_thin_for_any_cell(tmp_path):
    kind, corners = cells_in_region(tmp_path, np.eye(3, 4, dtype=bool))
    assert (kind, corners.tolist()) == ("Polyvertex", [[[0, 0]], [[1, 1]], [[2, 2]]])
