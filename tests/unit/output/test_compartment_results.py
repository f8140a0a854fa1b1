"""Solutions with compartments: their values beside a membrane, their files and their pictures."""

import json
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

from blochtorrey import load, save, solve
from blochtorrey.output.solution_plot import draw_solution
from leaky_cases import in_slabs, slabs

BESIDE = [0.3, 0.4199, 0.4201, 0.43, 0.44, 1]


@pytest.fixture(scope="module")
def solution():
    left = {"initial": lambda x: 1 + 0 * x, "kappa": np.full(3, 0.5)}
    return solve(slabs({"left-right": 2}, left, at=0.42), 40, 40)


def assert_exact(found, x, t=0.1):
    assert found == pytest.approx(in_slabs(np.array(x), t=t, at=0.42), abs=1e-3)


def test_values_never_mix_across_a_membrane(solution):
    assert_exact(solution.at(0.07, BESIDE), BESIDE, 0.07)


def test_a_pickled_solution_keeps_its_compartments(solution):
    revived = pickle.loads(pickle.dumps(solution))
    assert_exact(revived.at(0.1, BESIDE), BESIDE)
    assert np.array_equal(revived.integrals["left"], solution.integrals["left"])


def test_a_saved_solution_keeps_its_compartments(solution, tmp_path):
    save(solution, tmp_path / "u.h5")
    saved, places = load(tmp_path / "u.h5"), [0.3, 0.418, 0.43, 1]
    assert_exact(saved.at(0.07, places), places, 0.07)
    assert list(saved.integrals) == ["left", "right"]
    assert (
        load(tmp_path / "u.h5", slice(-1, None)).integrals["right"]
        == solution.integrals["right"][-1:]
    )
    assert json.loads(saved.attributes["permeability"]) == {"left-right": 2}


def test_a_saved_solution_has_values_up_to_its_wall(tmp_path):
    """The nearest point to 0.79 is 0.8, which is beyond the wall."""
    solution = solve(slabs(2, at=0.42, region="x < 0.795"), 20, 4)
    save(solution, tmp_path / "u.h5")
    assert load(tmp_path / "u.h5").at(0.1, [0.79]) == pytest.approx(solution.at(0.1, [0.79]))


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_picture_shows_the_membrane_and_the_integrals(tmp_path, monkeypatch, dimension):
    panels = []

    def keep(figure, path, **_):
        panels.extend(figure.axes)
        path.touch()

    monkeypatch.setattr(Figure, "savefig", keep)
    solution = solve(slabs(np.inf, at=0.4, domain=[(0, 1)] * dimension), 5, 2)
    save(solution, tmp_path / "u.h5")
    draw_solution(tmp_path / "u.h5", tmp_path / "u.png")
    first = panels[0]
    drawn = first.lines[-1].get_xydata() if dimension == 1 else first.collections[1].get_segments()
    assert np.size(drawn) and np.array(drawn)[..., 0] == pytest.approx(0.4)
    (integrals,) = [each for each in panels if each.get_title() == "Compartments"]
    assert integrals.lines[1].get_ydata() == pytest.approx(solution.integrals["right"])
