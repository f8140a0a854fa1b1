"""An option's value arrives whole, however long it is and whatever it holds."""

import shlex

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blochtorrey import InputError, load, save, solve
from blochtorrey.model.examples import example
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import PETSc, mpi_comm
from running import succeeded

PIECES = [" ", "  ", '"', "'", "-", " -t_a", " -t_b ", " -t_c", "é", "\n", "#", "7" * 1100]
VALUES = st.lists(st.sampled_from(PIECES), max_size=6).map("".join)


@settings(max_examples=100, derandomize=True, database=None, deadline=None)
@given(st.fixed_dictionaries({"a": VALUES, "b": VALUES}), st.sets(st.sampled_from("ab")))
def test_a_scripts_values_are_listed_read_and_restored_whole(values, used):
    script, ours = PETSc.Options("t_"), Options("t_")
    try:
        for name, value in values.items():
            script[name] = value
        ours.mark_used(used)
        assert ours.given() == values
        assert set(ours.unused()) == values.keys() - used
        with ours.overridden({"a": values["b"]}):
            assert ours.raw("a") == values["b"]
        assert {name: ours.raw(name) for name in values} == values
    finally:
        for name in values:
            del script[name]


def test_a_long_series_is_solved_to_its_last_term(cli):
    series = "-" + " -".join(f"sin({k} * pi * x) * {1 / k:.20f}" for k in range(1, 41))
    assert len(series) > 1024
    succeeded(cli("solve -example 1 -domain 0,1 -nx 50 -nt 2 -output u.h5 -initial", series))
    x = np.linspace(0, 1, 51)
    expected = -sum(np.sin(k * np.pi * x) / k for k in range(1, 41))
    assert load(cli.folder / "u.h5").u[0] == pytest.approx(expected, abs=1e-12)


def test_saved_options_keep_their_spaces(tmp_path):
    viewer = f":{tmp_path}/my -first log.txt"
    save(solve(example("1"), 4, 4, {"ksp_monitor": viewer}), tmp_path / "u.h5")
    with h5py.File(tmp_path / "u.h5") as file:
        assert shlex.split(file.attrs["options"]) == ["-ksp_monitor", viewer]


def test_compare_hands_whole_values_to_its_processes(cli):
    (cli.folder / "own.opts").write_text("-prefix_push start_\n-ksp_type gmres\n-prefix_pop\n")
    line = "compare -example 1 -nx 8 -nt 4 -methods own.opts -ksp_monitor"
    (run,) = cli.report(line, ":my log.txt")["runs"]
    assert (run["ksp_type"], run["unused"]) == ("bcgs", [])
    assert "KSP Residual norm" in (cli.folder / "my log.txt").read_text()


@pytest.mark.parametrize("path", ["no such/log.txt", "x" * 1100, "file/log.txt"])
def test_a_viewers_whole_path_is_checked(tmp_path, monkeypatch, path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    viewer = Options().overridden({"ksp_monitor": f":{path}"})
    with viewer, pytest.raises(InputError, match=f"can't write '{path}'"):
        Options().check_viewer_files(mpi_comm(None))


def test_a_null_character_is_refused_and_not_cut_at():
    with pytest.raises(InputError, match="null character"):
        solve(example("1"), 4, 4, {"ksp_type": "gmres\0!"})
