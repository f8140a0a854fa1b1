"""A grid's geometry: the cells' labels and their shares of a wall, against exact values."""

import numpy as np
import pytest

from blochtorrey import Problem
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime.petsc import MPI

LABELS = np.array([[3, 0, -2], [70000, 3, 0]])


def grid(nx, **keys):
    problem = Problem(alpha=1, beta=2, domain=[(-1, 1)] * len(nx), initial=1, **keys)
    return Grid(Mesh(problem, Sizes(nx, 2)), MPI.COMM_SELF)


@pytest.mark.parametrize("wall", [0, "reflecting"])
@pytest.mark.parametrize("kind", [int, float])
def test_cells_keep_the_labels_of_their_voxels(wall, kind):
    geometry = grid((4, 9), region=LABELS.astype(kind), boundary={"region": wall}).geometry
    assert np.array_equal(geometry.labels, np.kron(LABELS, np.ones((2, 3))))


def test_a_cut_cell_whose_centre_is_outside_takes_the_nearest_label():
    geometry = grid((3,), region=np.array([5, 5, 0, 0, 0]), boundary="reflecting").geometry
    assert geometry.volumes == pytest.approx([1, 0.2, 0])
    assert geometry.labels.tolist() == [5, 5, 0]


def test_a_box_and_a_formula_have_one_label():
    assert grid((4,)).geometry.labels.tolist() == [1, 1, 1]
    assert grid((4,), region="x < 0").geometry.labels.tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize(
    ("region", "dimension", "area", "tolerance"),
    [
        ("x + y < 0.3", 2, 1.7 * 2**0.5 + 2 * 2 + 2 * 0.3, 1e-7),  # with the faces that it reaches
        ("hypot(x, y) < 0.9", 2, 1.8 * np.pi, 1e-3),
        ("x^2 + y^2 + z^2 < 0.81", 3, 4 * np.pi * 0.81, 3e-3),
    ],
)
def test_wall_areas_add_up_to_the_surface(region, dimension, area, tolerance):
    areas = grid((24,) * dimension, region=region, boundary="reflecting").geometry.wall_areas
    assert areas.sum() * (2 / 24) ** dimension == pytest.approx(area, rel=tolerance)


@pytest.mark.parametrize(
    ("region", "pieces"), [(None, 1), ("hypot(x, y) < 0.9", 1), ("sin(3*pi*x) > 0", 3)]
)
def test_walls_cut_lines_into_pieces(region, pieces):
    assert grid((24, 8), region=region).pieces_per_line == pieces
