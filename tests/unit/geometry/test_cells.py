"""A grid's geometry: the facets of its wall and its membranes, against exact values."""

import numpy as np
import pytest

from blochtorrey import Problem
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime.petsc import MPI


def grid(nx, **keys):
    problem = Problem(alpha=1, beta=2, domain=[(-1, 1)] * len(nx), initial=1, **keys)
    return Grid(Mesh(problem, Sizes(nx, 2)), MPI.COMM_SELF)


@pytest.mark.parametrize("wall", [0, "reflecting"])
@pytest.mark.parametrize("kind", [int, float])
def test_every_label_but_0_is_inside(wall, kind):
    labels = np.array([[3, 0, -2], [70000, 3, 0]], kind)
    geometry = grid((4, 9), region=labels, boundary={"region": wall}).geometry
    assert np.array_equal(geometry.active, np.kron(labels != 0, np.ones((2, 3))))


def test_a_cut_cell_counts_though_its_centre_is_outside():
    geometry = grid((3,), region=np.array([5, 5, 0, 0, 0]), boundary="reflecting").geometry
    assert geometry.volumes == pytest.approx([1, 0.2, 0])


@pytest.mark.parametrize(
    ("region", "dimension", "area", "tolerance"),
    [
        ("x + y < 0.3", 2, 1.7 * 2**0.5, 1e-7),
        (np.array([[1, 0, 1], [1, 1, 0]]), 2, 3 + 4 / 3, 1e-7),
        ("hypot(x, y) < 0.9", 2, 1.8 * np.pi, 1e-3),
        ("x^2 + y^2 + z^2 < 0.81", 3, 4 * np.pi * 0.81, 3e-3),
    ],
)
def test_facets_add_up_to_the_surface(region, dimension, area, tolerance):
    parts = [{"name": "in", "region": region}, {"name": "out"}]
    for keys in ({"region": region}, {"compartments": parts}):
        areas = grid((24,) * dimension, boundary="reflecting", **keys).facets.areas
        assert areas.sum() * (2 / 24) ** dimension == pytest.approx(area, rel=tolerance)


@pytest.mark.parametrize(
    ("region", "pieces"), [(None, 1), ("hypot(x, y) < 0.9", 1), ("sin(3*pi*x) > 0", 3)]
)
def test_walls_cut_lines_into_pieces(region, pieces):
    assert grid((24, 8), region=region).pieces_per_line == pieces
