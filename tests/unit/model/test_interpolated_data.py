"""Arrays and tables that lie on another grid than the run's."""

import dataclasses
import pickle
import tracemalloc

import h5py
import numpy as np
import pytest

from blochtorrey import InputError, Problem, save, solve
from blochtorrey.discrete.grid import Grid
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.model.pinning import interpolation_notes, pinned
from blochtorrey.model.problem import data_of
from blochtorrey.model.sizes import Sizes
from blochtorrey.readers.arrays import read_array
from blochtorrey.runtime.petsc import MPI

MESHES = pytest.mark.parametrize("mesh", ["uniform", "fitted"])


def problem(dimension=1, **changes):
    keys = {"alpha": 0.6, "beta": 1.5, "domain": [(0, 1)] * dimension, "initial": 0}
    return Problem(**{**keys, **changes})


def sampled(given, key, nx, nt=4, box=None):
    """The values at all levels, and the coordinates t, x and so on."""
    mesh = Mesh(given, Sizes.checked(given, nx, nt))
    patch = Grid(mesh, MPI.COMM_SELF).patch(mesh.timeline.main.levels, box)
    field = data_of(given).kappa[0] if key == "kappa" else getattr(data_of(given), key)
    places = [patch.coordinates[name] for name in "txyz" if name in patch.coordinates]
    return np.broadcast_to(field.sample(patch), patch.shape), *places


def table(folder, header, *columns):
    np.savetxt(folder / "a.csv", np.transpose(columns), "%.17f", ",", header=header, comments="")
    return read_array(folder / "a.csv", 1)


@MESHES
@pytest.mark.parametrize("time_mesh", ["uniform", "graded"])
def test_multilinear_data_are_reproduced(mesh, time_mesh):
    t, x, y = np.ix_(np.linspace(0, 2, 3), np.linspace(0, 1, 6), np.linspace(-1, 3, 8)[1:-1])
    keys = {"domain": [(0, 1), (-1, 3)], "t_final": 2, "space_mesh": mesh, "time_mesh": time_mesh}
    given = problem(source=(1 + t) * (2 - x) * (5 + y), **keys)
    values, t, x, y = sampled(given, "source", (11, 7))
    assert values == pytest.approx((1 + t) * (2 - x) * (5 + y))
    assert interpolation_notes(given, Sizes((11, 7), 4))[0].startswith(
        "source was interpolated from 3 values at t = 0 to 2 and 6 values at x = 0 to 1"
    )


@MESHES
@pytest.mark.parametrize("faces", ["given", "absent", "nan"])
def test_second_order_up_to_the_faces(mesh, faces):
    errors = []
    for n in (16, 64):
        data = np.exp(np.linspace(0, 1, n + 1))
        data[[0, -1]] = data[[0, -1]] if faces == "given" else np.nan
        given = problem(initial=data[1:-1] if faces == "absent" else data, space_mesh=mesh)
        values, _, x = sampled(pinned(given, Sizes((n,), 4), None), "initial", 1000)
        errors.append(np.abs(values - np.exp(x)).max())
    assert errors[1] < min(errors[0] / 14, 2e-3)


@MESHES
@pytest.mark.parametrize("count", [1, 2, 9, 40, 1000])
def test_noise_never_overshoots(mesh, count):
    data = 10 ** np.random.default_rng(count).uniform(-6, 0, (count, 5))
    values, *_ = sampled(problem(2, kappa=data, space_mesh=mesh), "kappa", (33, 7))
    assert data.min() * (1 - 1e-12) <= values.min() <= values.max() <= data.max() * (1 + 1e-12)


def test_kappa_stays_positive_beyond_its_last_entries():
    given = pinned(problem(kappa=np.array([0.01, 1, 2, 1, 0.01])), Sizes((6,), 4), None)
    assert sampled(given, "kappa", 100)[0].min() > 0


def test_a_narrow_feature_keeps_its_integral_and_place():
    data = np.zeros((1001, 801))
    data[317, 500] = 1000 * 800
    values, _, x, y = sampled(problem(2, initial=data, space_mesh="fitted"), "initial", 16)
    masses = values[0] * (x[0, 1, 0] - x[0, 0, 0]) ** 2
    moments = [(masses * weight).sum() for weight in (1, x, y)]
    assert moments == pytest.approx([1, 0.317, 0.625])


@MESHES
def test_any_share_of_the_points_gets_the_same_values(mesh):
    data = np.random.default_rng(0).random((3, 50, 6))
    data[:, [0, -1]] = np.nan
    given = problem(2, source=data, space_mesh=mesh)
    whole, *_ = sampled(given, "source", (20, 7))
    for rows, columns in [((1, 2), (6, 7)), ((7, 15), (2, 4)), ((19, 20), (1, 2))]:
        part, *_ = sampled(given, "source", (20, 7), box=(slice(*rows), slice(*columns)))
        own = whole[:, rows[0] - 1 : rows[1] - 1, columns[0] - 1 : columns[1] - 1]
        assert part == pytest.approx(own, rel=1e-12)


def test_only_a_share_of_a_file_is_read(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((1000, 1000), dtype=np.float32))
    given = problem(2, initial=read_array(tmp_path / "a.npy", 2), space_mesh="fitted")
    tracemalloc.start()
    values, *_ = sampled(given, "initial", 64, box=(slice(1, 5), slice(30, 34)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values == pytest.approx(1)
    assert peak < 1e6


@MESHES
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("x", [[0, 0.3, 0.55, 1], [-0.5, 0.2, 0.7, 1.4], [0.2, 0.45, 0.6, 0.85]])
def test_tables_with_any_positions(tmp_path, mesh, order, x):
    x = np.array(x)[::order]
    values, _, at = sampled(
        problem(initial=table(tmp_path, "x,u", x, 1 + 2 * x), space_mesh=mesh), "initial", 12
    )
    assert values[0] == pytest.approx(1 + 2 * at[0])


@pytest.mark.parametrize("header", ["i,u", "a,b"])
def test_row_numbers_reach_from_face_to_face(tmp_path, header):
    rows = np.arange(1.0, 12)
    values, _, x = sampled(problem(initial=table(tmp_path, header, rows, rows)), "initial", 4)
    assert values[0] == pytest.approx(1 + 10 * x[0])


def test_a_nan_inside_a_grid_without_faces_names_its_line(tmp_path):
    (tmp_path / "a.csv").write_text("1,2,3\n4,5,6\n7,nan,9\n")
    given = problem(2, initial=read_array(tmp_path / "a.csv", 2))
    assert sampled(given, "initial", 2)[0][0].tolist() == [[5]]
    with pytest.raises(InputError, match="line 3: 'nan'"):
        sampled(given, "initial", 4)


def test_data_on_the_grid_get_no_note():
    given = problem(initial=np.ones(7), source=np.ones((5, 9)), time_mesh="graded")
    assert interpolation_notes(given, Sizes((8,), 4)) == []
    fitted = dataclasses.replace(given, space_mesh="fitted")
    assert len(interpolation_notes(fitted, Sizes((8,), 4))) == 2


@pytest.mark.parametrize(("nx", "nt"), [(8, 4), (6, 4), (16, 9)])
@pytest.mark.parametrize("meshes", [{}, {"time_mesh": "uniform"}, {"space_mesh": "fitted"}])
def test_pinned_arrays_mean_the_same_on_every_grid(nx, nt, meshes):
    sizes, given = Sizes((8,), 4), problem(time_mesh="graded")
    times = Mesh(given, sizes).timeline.main.levels.times
    data = np.outer(1 + times, 1 + np.arange(1, 8) / 8)
    tied = pinned(dataclasses.replace(given, source=data, kappa=[data]), sizes, times)
    tied = dataclasses.replace(pickle.loads(pickle.dumps(tied)), **meshes)
    for key in ("source", "kappa"):
        values, t, x = sampled(pinned(tied, Sizes((nx,), nt), None), key, nx, nt)
        assert values == pytest.approx((1 + t) * (1 + x))


def test_without_a_grid_arrays_reach_from_face_to_face():
    values, _, x = sampled(pinned(problem(initial=np.arange(7.0)), None, None), "initial", 8)
    assert values[0] == pytest.approx(6 * x[0])


def test_a_pinned_problem_solves_and_saves_as_its_original(tmp_path):
    x = np.linspace(0, 1, 9)
    given = problem(initial=table(tmp_path, "x,u", x, x * x), source=np.outer(range(5), x))
    first = solve(given, 8, 4)
    second = solve(pinned(given, Sizes((8,), 4), first.t), 8, 4)
    assert second.gather() == pytest.approx(first.gather())
    save(second, tmp_path / "u.h5")
    with h5py.File(tmp_path / "u.h5") as file:
        assert (file["inputs/initial"][...] == given.initial).all()
        assert (file["inputs/source"][...] == given.source).all()


def test_formulas_are_pinned_unless_they_mark_a_point():
    given = problem(
        initial="where(x == 0.5, nx, 0)", source="nx² * (not x > 1/nx)", boundary={"x_min": "t*nt"}
    )
    tied = pinned(given, Sizes((8,), 4), None)
    assert (tied.initial, tied.boundary) == (given.initial, {"x_min": "t*4"})
    assert sampled(tied, "source", 16)[0][0, :3].tolist() == [64, 64, 0]
