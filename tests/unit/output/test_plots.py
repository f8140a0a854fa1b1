"""Pictures of solutions, also of those in a region or whose points leave out the faces."""

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from blochtorrey.output.solution_plot import draw_solution
from running import succeeded

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def panels(tmp_path, monkeypatch):
    """Draws a file on whole-number points, and gives the panels by title, without rendering."""
    drawn = []

    def keep(figure, path, **_):
        drawn.extend(figure.axes)
        path.touch()

    def draw(inside, error_part=...):
        u = np.where(inside, 1.0 + np.indices(inside.shape)[0], np.nan)
        with h5py.File(tmp_path / "u.h5", "w") as file:
            file.attrs["format_version"] = 1
            file.update(zip("xyz", (np.arange(float(n)) for n in u.shape), strict=False))
            file.update(t=[0.0, 1.0], u=[u, u])
            history = dict.fromkeys(["error_t", "error_max", "error_l2"], np.ones(1))
            file.create_group("diagnostics").update(history, final_error=u[error_part])
        draw_solution(tmp_path / "u.h5", tmp_path / "u.png")
        return {panel.get_title(): panel for panel in drawn}

    monkeypatch.setattr(Figure, "savefig", keep)
    return draw


@pytest.mark.parametrize("part", [slice(None), slice(1, -1)])
def test_the_error_lies_on_all_points_or_on_the_inner_ones(panels, part):
    x, error = panels(np.ones(6, bool), part)["Final error"].lines[0].get_data()
    assert x.tolist() == (error - 1).tolist() == list(range(6))[part]


@pytest.mark.parametrize(("shape", "aspect"), [((4, 6), 1), ((4, 60), "auto")])
def test_a_map_shows_each_point_of_a_thin_region_and_no_other(panels, shape, aspect):
    inside = np.eye(*shape, dtype=bool)
    drawn = panels(inside)
    for panel in (drawn["u at t = 1"], drawn["Final error"]):
        mesh = panel.collections[0]
        assert (~mesh.get_array().mask.reshape(shape[::-1]) == inside.T).all()
        assert mesh.get_coordinates().shape[:2] == (shape[1] + 1, shape[0] + 1)  # a patch each
        assert (mesh.get_clim(), panel.get_aspect()) == ((1, 4), aspect)


def test_slices_pass_through_a_region_that_avoids_the_middle(panels):
    inside = np.zeros((9, 9, 9), bool)
    inside[:2, :2, :2] = inside[7:, 7:, 7:] = True
    maps = [panel for title, panel in panels(inside).items() if " = " in title]
    assert [panel.collections[0].get_array().count() for panel in maps] == [4] * 4


@pytest.mark.parametrize(("name", "nx", "ranks"), [("1", 9, 1), ("3", 2, 1), ("cube", 5, 2)])
def test_plots(cli, name, nx, ranks):
    succeeded(cli(f"solve -example {name} -nx {nx} -nt 4 -output u.h5 -plot a.png", ranks=ranks))
    succeeded(cli("plot u.h5"))
    drawn = imread(cli.folder / "a.png")
    assert drawn[..., :3].std() > 0.1
    assert (drawn == imread(cli.folder / "u.png")).all()
