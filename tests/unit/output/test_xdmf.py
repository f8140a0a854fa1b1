"""The XDMF file, read as ParaView reads it."""

from xml.etree import ElementTree

import h5py
import numpy as np
import pytest

from blochtorrey import Problem, save, solve
from blochtorrey.model.examples import example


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
    is_by_cell = grid.find("Attribute").get("Center") == "Cell"
    return grid, array(grid.find("Geometry/DataItem"))[cells], u if is_by_cell else u[cells]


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


@pytest.mark.parametrize(
    ("keys", "volume"),
    [
        ({"boundary": "reflecting"}, 6),
        ({"boundary": {"y_min": "periodic", "y_max": "periodic"}}, 6),
        ({"boundary": "reflecting", "region": np.eye(4, dtype=bool)[..., None]}, 1.5),
    ],
)
def test_xdmf_fills_the_domain_where_the_points_are_cells(tmp_path, keys, volume):
    problem = Problem(alpha=1, beta=2, domain=[(0, 1), (0, 2), (0, 3)], initial="1 + z", **keys)
    solution = solve(problem, 4, 2)
    save(solution, tmp_path / "u.h5")
    _, corners, u = read_xdmf(tmp_path / "u.xdmf", 2)
    volumes = (corners[:, 6] - corners[:, 0]).prod(axis=1)
    assert volumes.sum() == pytest.approx(volume)
    assert volumes @ u == pytest.approx(solution.integral[2], rel=0.05)
    level = solution.level(2)
    assert u == pytest.approx(level[np.isfinite(level)], rel=1e-6)


@pytest.mark.parametrize(("axes", "count"), [(1, 3), (2, 15), (3, 63)])
def test_a_regions_cells_between_the_points_are_those_with_all_corners_inside(
    tmp_path, axes, count
):
    """Of the 4^axes cells between 5^axes points, one touches the corner that is cut off."""
    total = " + ".join("xyz"[:axes])
    keys = {"domain": [(0, 5)] * axes, "region": f"{total} < {4.5 * axes - 0.3}"}
    solution = solve(Problem(alpha=1, beta=2, initial=total, boundary="reflecting", **keys), 5, 2)
    save(solution, tmp_path / "u.h5")
    with h5py.File(tmp_path / "u.h5") as file:
        cells, points, u = file["mesh/cells"][:], file["mesh/points"][:], file["u"][0].ravel()
    assert cells.shape == (count, 2**axes)
    assert np.allclose(points[cells] - points[cells[:, :1]], UNIT_CELL[: 2**axes])
    assert u[cells] == pytest.approx(points[cells].sum(axis=2))


def test_a_region_too_thin_for_such_cells_has_its_points(tmp_path):
    keys = {"domain": [(0, 1)] * 2, "region": np.eye(3), "boundary": "reflecting"}
    save(solve(Problem(alpha=1, beta=2, initial=1, **keys), 3, 2), tmp_path / "u.h5")
    with h5py.File(tmp_path / "u.h5") as file:
        assert file["mesh/cells"][:].tolist() == [[0], [4], [8]]
